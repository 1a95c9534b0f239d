"""Models and fits as plain data, for files and for pickles. docs/saving.md describes the format."""
