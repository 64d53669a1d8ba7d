"""Laws of life at the use condition."""
