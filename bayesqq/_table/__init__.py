"""Tables as people save them, in and out. What is skipped is reported, and what is ambiguous is refused."""

from bayesqq._table.read import as_table, column_mark, row_name, table_marks, warn_of_percentages, without_extra_rows
from bayesqq._table.write import as_path, atomic_path, check_writable, to_csv

__all__ = [
    "as_path",
    "as_table",
    "atomic_path",
    "check_writable",
    "column_mark",
    "row_name",
    "table_marks",
    "to_csv",
    "warn_of_percentages",
    "without_extra_rows",
]
