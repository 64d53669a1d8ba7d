"""The information that a plan yields, and the criteria that judge it."""
