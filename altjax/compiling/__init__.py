"""Kernels are compiled, cached, and run over many replicates at once."""
