"""What a planned life test yields, in one run and on average."""
