"""From flags to the library's arguments."""
