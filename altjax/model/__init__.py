"""A model, its parameters, and the lives that it implies."""
