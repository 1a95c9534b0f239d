"""A campaign that is kept in one CSV, to which the next runs are added."""

import csv
import io
from itertools import zip_longest
from typing import Any

import numpy as np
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
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        except (ValueError, csv.Error):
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
        """With their responses empty, and their numbers in the file's own notation and units.

        A column that the model lacks is empty too, unless every row has one value there.
        """
        mark = "," if any(notation.decimal == "," for notation in schema.notations.values()) else "."
        runs = runs.drop(columns=[label for name in schema.responses for label in matching_columns(runs, name)])
        old = self._path.read_bytes()
        _, *body = filter(any, csv.reader(io.StringIO(old.decode("utf-8-sig"), ""), delimiter=self._delimiter))
        constants = [cells[0] if len(set(cells)) == 1 else "" for cells in zip_longest(*body, fillvalue="")]
        lines, units = io.StringIO(), {folded(name): unit for name, unit in schema.units.items()}

        def cell(value: Any, name: str) -> str:
            if pd.isna(value) or isinstance(value, str | bool | np.bool_):
                return "" if pd.isna(value) else guarded(value) if isinstance(value, str) else str(value)
            return f"{f'{value:.15g}'.replace('.', mark)} {units.get(folded(name), '')}".strip()

        columns = [
            [cell(value, name) for value in runs[labels[0]]]
            if (labels := matching_columns(runs, name))
            else [same] * len(runs)
            for name, same in zip_longest(self._header, constants[: len(self._header)], fillvalue="")
        ]
        csv.writer(lines, delimiter=self._delimiter, lineterminator=self._end).writerows(zip(*columns, strict=True))
        write_file(self._path, old + (self._end * (not old.endswith(b"\n")) + lines.getvalue()).encode())
