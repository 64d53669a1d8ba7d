"""What a user sees while a call runs, and when a result is printed."""
