"""Observed life data, and how it is recognised in a table."""
