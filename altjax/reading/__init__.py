"""From bytes to cells, from cells to roles, and from roles to `Data`. All guessing is here."""
