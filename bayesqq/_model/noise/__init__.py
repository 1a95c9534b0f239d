"""Each kind of noise is one class: how runs collapse to points, its Stan lines, its variances and its words.

To add one, write its class in a file here, and say in `defaults.py` which option chooses it.
"""
