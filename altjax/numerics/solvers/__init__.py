"""Maxima, minima and roots, and the preparation of the functions that they iterate."""
