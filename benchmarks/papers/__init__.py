"""The studies of the five papers, with each published figure beside our MLE, MAP fit and posterior.

A cell is the RMSE, its standard error over the repeats, and the coverage of the 95% intervals.
"""
