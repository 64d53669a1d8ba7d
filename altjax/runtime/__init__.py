"""How JAX is run: precision, compiling, batching, and what compiled code is known by."""
