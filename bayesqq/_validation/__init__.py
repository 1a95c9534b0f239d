"""Checks of a fit against runs that it has not seen, and their scores."""
