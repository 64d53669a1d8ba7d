"""From a plan to its information, its worth by a criterion, and the best plan."""
