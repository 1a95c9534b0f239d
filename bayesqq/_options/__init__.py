"""The choices that a user makes about a model, checked before any data are read."""
