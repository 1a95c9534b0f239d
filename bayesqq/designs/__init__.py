"""Designs for experiments with qualitative and quantitative factors.

`run_sheet` goes from named ranges and levels to a table of runs. The others give its parts as arrays.
A *slice* is the set of runs at one level combination of the qualitative factors.
"""

from bayesqq.designs._coupled import marginally_coupled_lhd
from bayesqq.designs._fractions import factorial
from bayesqq.designs._run_sheet import run_sheet
from bayesqq.designs._sliced import clustered_runs, clustered_sliced_lhd, identical_lhd, sliced_lhd

__all__ = [
    "clustered_runs",
    "clustered_sliced_lhd",
    "factorial",
    "identical_lhd",
    "marginally_coupled_lhd",
    "run_sheet",
    "sliced_lhd",
]
