"""Models of independent lives, with stress on time or on the hazard, and of competing modes."""
