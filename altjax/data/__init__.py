"""Life data as checked arrays."""
