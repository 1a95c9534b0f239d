"""From a table's named columns to numbers: inputs scaled to run from 0 to 1, and levels as codes."""

from bayesqq._encoding.columns import find_column, numeric_column
from bayesqq._encoding.levels import Factor, Level
from bayesqq._encoding.roles import Mentions
from bayesqq._encoding.runs import Runs, as_prepared, prepare
from bayesqq._encoding.schema import Input, Points, Schema, warn_if_outside

__all__ = [
    "Factor",
    "Input",
    "Level",
    "Mentions",
    "Points",
    "Runs",
    "Schema",
    "as_prepared",
    "find_column",
    "numeric_column",
    "prepare",
    "warn_if_outside",
]
