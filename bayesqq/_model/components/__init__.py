"""A covariance is a sum of components. Each is one class, which knows its Stan lines, its parameters with their names,
priors and starts, its covariance in NumPy, its diagonal, and what a user is told of it.

To add one, write its class in a file here, and list it in `defaults.py`. docs/adaptive.md gives the formulas.
"""
