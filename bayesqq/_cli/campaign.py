"""A campaign that is kept in one CSV, to which the next runs are added."""

import csv
import io
from typing import Any

import pandas as pd

from bayesqq._errors import InputError, quiet
from bayesqq._table import Schema, as_path, matching_columns, numbers_or_gaps, truth_values, write_file
from bayesqq._table.files.spelling import folded, guarded

_DELIMITERS = ",;\t"


@quiet()  # the fit has read it
def unfinished(path: str, schema: Schema, sheet: str | None) -> pd.DataFrame:
    """The rows that have no response."""
    table = schema.read(path, sheet)

    def gaps(name: str) -> Any:
        truths = truth_values(table[matching_columns(table, name)[0]])
        return pd.isna(numbers_or_gaps(table, name, "response") if truths is None else truths)

    return table[pd.DataFrame({name: gaps(name) for name in schema.responses}).all(axis=1).to_numpy()]


class Sheet:
    """A CSV whose first line is its header. What it holds stays as it is, byte for byte."""

    def __init__(self, path: str, responses: list[str]) -> None:
        self._path = as_path(path)
        try:
            first = self._path.read_bytes().decode("utf-8-sig").partition("\n")[0]
            headers = {mark: next(csv.reader([first], delimiter=mark), []) for mark in _DELIMITERS}
        except (OSError, ValueError, csv.Error):
            first, headers = "", {}
        wanted = set(map(folded, responses))
        found = [(mark, names) for mark, names in headers.items() if wanted <= set(map(folded, names))]
        if not found:
            raise InputError(
                f"--append needs a CSV in UTF-8 whose first line names the columns, and {path} is none. "
                "Save it as one, or use --out."
            )
        (self._delimiter, self._header), self._end = found[0], "\r\n" if first.endswith("\r") else "\n"

    def append(self, runs: pd.DataFrame, schema: Schema) -> None:
        """With their responses empty, and their numbers in the file's own notation and units."""
        mark = "," if any(notation.decimal == "," for notation in schema.notations.values()) else "."
        runs = runs.drop(columns=[label for name in schema.responses for label in matching_columns(runs, name)])
        columns = [runs[labels[0]] if (labels := matching_columns(runs, name)) else "" for name in self._header]
        rows = pd.DataFrame(dict(enumerate(columns)))
        lines, units = io.StringIO(), {folded(name): unit for name, unit in schema.units.items()}

        def cell(value: Any, name: str) -> str:
            if pd.isna(value) or isinstance(value, str | bool):
                return "" if pd.isna(value) else guarded(value) if isinstance(value, str) else str(value)
            return f"{f'{value:.15g}'.replace('.', mark)} {units.get(folded(name), '')}".strip()

        writer = csv.writer(lines, delimiter=self._delimiter, lineterminator=self._end)
        writer.writerows(map(cell, row, self._header) for row in rows.itertuples(index=False))
        old = self._path.read_bytes()
        write_file(self._path, old + (self._end * (not old.endswith(b"\n")) + lines.getvalue()).encode())
