"""A user's table becomes a life model's rows, and simulated rows become a table."""
