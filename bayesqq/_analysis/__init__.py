"""A fit as its user sees it: its parameters and their uncertainty, in words, tables and ArviZ's groups."""
