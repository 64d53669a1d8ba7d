"""The tests behind `check_distribution`."""
