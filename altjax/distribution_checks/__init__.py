"""The tests that `check_distribution` runs on a user-defined distribution."""
