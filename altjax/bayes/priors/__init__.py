"""What is believed of the parameters before a test."""
