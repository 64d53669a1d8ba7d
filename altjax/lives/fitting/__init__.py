"""How a life model is fitted, and what it says of a fit that fails."""
