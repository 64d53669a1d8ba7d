"""A model's parameters, its stresses, and the quantities that follow from them."""
