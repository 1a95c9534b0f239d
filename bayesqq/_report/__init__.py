"""Models and fits as HTML: cards for a notebook, and a whole page."""
