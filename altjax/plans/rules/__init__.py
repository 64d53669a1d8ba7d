"""Censoring schemes, which say when units leave a test or when its stress changes."""
