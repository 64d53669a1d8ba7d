"""Fits, plans and posteriors on disk."""
