"""Models and fits as plain data, for files and for pickles. docs/input.md describes the format."""
