"""Printed text, progress and safe writes."""
