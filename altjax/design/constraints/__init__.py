"""Conditions that the best plan must meet."""
