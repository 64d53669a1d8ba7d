"""The JAX settings and the precision under which every public call runs."""
