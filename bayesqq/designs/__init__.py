"""Designs for experiments with qualitative and quantitative factors."""
