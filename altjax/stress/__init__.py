"""Life-stress relations, and stress that changes over time."""
