"""What is believed of the parameters after a test."""
