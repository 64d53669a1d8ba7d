"""The search for the best values of a plan's `Free` numbers."""
