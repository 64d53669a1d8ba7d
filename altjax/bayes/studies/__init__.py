"""Bayes estimates for every replicate of a simulation study."""
