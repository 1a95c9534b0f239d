"""From a file or a DataFrame to runs: inputs scaled to run from 0 to 1, and levels as codes."""

from bayesqq._table.cells import Cells, response_columns
from bayesqq._table.columns import Notation, matching_columns, numbers_or_gaps, numeric_column
from bayesqq._table.conditions import Applies, conditions_of, in_order, in_words
from bayesqq._table.curve import Curve, Curves
from bayesqq._table.factors import Factor, Level
from bayesqq._table.files.read import as_table, file_lines, restore_file_lines, row_name
from bayesqq._table.files.write import (
    NETCDF_SIGNATURE,
    as_path,
    check_is_no_fit,
    check_is_no_table,
    check_writable,
    is_same_file,
    to_csv,
    write_file,
)
from bayesqq._table.guesses.applying import NOT_FOUND
from bayesqq._table.guesses.gaps import truth_values
from bayesqq._table.guesses.prepare import prepare
from bayesqq._table.guesses.roles import Mentions
from bayesqq._table.guesses.scales import are_far, spans_decades
from bayesqq._table.repeats import RESOLUTION, Repeats, find_repeats, find_settings
from bayesqq._table.runs import Runs
from bayesqq._table.schema import Input, Points, Schema, check_range, for_response, response_number

__all__ = [
    "NETCDF_SIGNATURE",
    "NOT_FOUND",
    "RESOLUTION",
    "Applies",
    "Cells",
    "Curve",
    "Curves",
    "Factor",
    "Input",
    "Level",
    "Mentions",
    "Notation",
    "Points",
    "Repeats",
    "Runs",
    "Schema",
    "are_far",
    "as_path",
    "as_table",
    "check_is_no_fit",
    "check_is_no_table",
    "check_range",
    "check_writable",
    "conditions_of",
    "file_lines",
    "find_repeats",
    "find_settings",
    "for_response",
    "in_order",
    "in_words",
    "is_same_file",
    "matching_columns",
    "numbers_or_gaps",
    "numeric_column",
    "prepare",
    "response_columns",
    "response_number",
    "restore_file_lines",
    "row_name",
    "spans_decades",
    "to_csv",
    "truth_values",
    "write_file",
]
