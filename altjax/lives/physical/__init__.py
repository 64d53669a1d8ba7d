"""Checks that the stresses and accelerations of a life model are physical."""
