"""A user's code is traced, so that a kernel is keyed by what the code computes."""
