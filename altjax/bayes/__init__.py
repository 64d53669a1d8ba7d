"""Priors, posteriors, and plans judged under a prior."""
