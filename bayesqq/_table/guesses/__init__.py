"""What a user left unsaid about a table: its columns' roles, and what in it looks wrong. `prepare` is the one door."""
