"""Elementwise functions whose derivatives stay finite and compact."""
