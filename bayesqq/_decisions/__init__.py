"""What to do about a fit: effects, optima, trade-offs, chances and the next runs."""
