"""Files are written so that a crash loses nothing, and a user's text stays text."""
