"""Workbooks as people and programs write them: with merged cells, formulas, and formatting far from the table."""

import io
import re
import time
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils import range_boundaries

import bayesqq as qq
from bayesqq._table import as_table

pytestmark = pytest.mark.filterwarnings("error::bayesqq.DataWarning")

HEADER = ["z", "x", "w", "y"]
RUNS = [
    ["A", 0.1, 0.7, 1.5],
    ["A", 0.4, 0.4, 0.2],
    ["A", 0.9, 0.2, 2.6],
    ["B", 0.3, 0.2, 1.9],
    ["B", 0.6, 0.9, 0.8],
    ["B", 0.8, 0.5, 1.1],
]
CLEAN = pd.DataFrame(RUNS, columns=HEADER)


def write(path, rows, merged=(), formatted=()):
    """The cells that a merge covers are written empty."""
    cells = {(r, k): cell for r, row in enumerate(rows) for k, cell in enumerate(row) if cell is not None}
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for (r, k), cell in cells.items():
            book.active.cell(r + 1, k + 1, cell)
        for cell_range in merged:
            book.active.merge_cells(cell_range)
        for r, k in formatted:
            book.active.cell(r, k).number_format = "0.00"
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("runs", cell_overwrite_ok=True)
        for (r, k), cell in cells.items():
            sheet.write(r, k, cell)
        for left, top, right, bottom in map(range_boundaries, merged):
            sheet.merge(top - 1, bottom - 1, left - 1, right - 1)
        for r, k in formatted:
            sheet.write(r - 1, k - 1, None, xlwt.easyxf(num_format_str="0.00"))
    book.save(path)
    return path


def rewrite(path, pattern, replacement):
    """What other programs than openpyxl would have stored."""
    count = 0
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text, times = re.subn(pattern, replacement, old.read(name).decode())
            new.writestr(name, text)
            count += times
    assert count
    return path


@pytest.fixture(params=["runs.xlsx", "runs.xls"])
def either(request, tmp_path):
    return tmp_path / request.param


@pytest.fixture
def xlsx(tmp_path):
    return tmp_path / "runs.xlsx"


def assert_clean(path, expected=("y",)):
    pd.testing.assert_frame_equal(as_table(path, expected), CLEAN)


WIDE = [[z, x, None, w, y] for z, x, w, y in [HEADER, *RUNS]]
MERGES = {
    "levels": ([HEADER, *RUNS], ["A2:A4", "A5:A7"]),
    "numbers, down and across": ([HEADER, *RUNS], ["C4:C5", "B3:C3"]),
    "past the last run": ([HEADER, *RUNS], ["A5:A900"]),
    "wide cells": (WIDE, [f"B{line}:C{line}" for line in range(1, 8)]),
    "tall cells": (
        [row for run in [HEADER, *RUNS] for row in (run, [])],
        [f"{letter}{line}:{letter}{line + 1}" for letter in "ABCD" for line in range(1, 14, 2)],
    ),
}
MERGES_AROUND_THE_RUNS = {
    "title": ([["Runs of May"], [], HEADER, *RUNS], ["A1:D2", "A4:A6", "A7:A9"]),
    "groups over names": ([["Settings", None, None, "Result"], HEADER, *RUNS], ["A1:C1", "A3:A5"]),
    "groups among names": ([["z", "Inputs", None, "y"], [None, "x", "w"], *RUNS], ["A1:A2", "B1:C1", "D1:D2"]),
    "names beside units": ([HEADER, [None, "mm", "kg", "s"], *RUNS], ["A1:A2", "A3:A5"]),
    "heading": ([HEADER, *RUNS[:3], ["The second day"], *RUNS[3:]], ["A5:D5", "A6:A8"]),
    "footnote": ([HEADER, *RUNS, ["Measured by hand"]], ["A8:D9", "A2:A4"]),
    "total": ([HEADER, *RUNS, ["Total", None, None, 8.1]], ["A8:C8"]),
}


@pytest.mark.parametrize("name", MERGES)
def test_a_merged_value_fills_its_cells(name, either):
    assert_clean(write(either, *MERGES[name]))


@pytest.mark.parametrize("expected", [[], ["y"], ["x", "w"]], ids=str)
@pytest.mark.parametrize("name", MERGES_AROUND_THE_RUNS)
def test_merged_titles_names_and_notes_are_no_runs(name, expected, either):
    with pytest.warns(qq.DataWarning, match="Skipped"):
        assert_clean(write(either, *MERGES_AROUND_THE_RUNS[name]), expected)


def test_a_level_that_is_merged_across_two_factors_is_in_both(either):
    rows = [["a", "b", "y"], ["none", None, 1], ["Cu", "oil", 2], ["Fe", "wax", 4]]
    assert as_table(write(either, rows, ["A2:B2"]))["b"].tolist() == ["none", "oil", "wax"]


def test_a_gap_beside_a_merge_is_still_missing(either):
    with pytest.raises(qq.InputError, match=r"'z', row 4 of runs\.xlsx?: the level is missing"):
        qq.Model(write(either, [HEADER, *RUNS[:2], [None, *RUNS[2][1:]], *RUNS[3:]], ["A2:A3"]), "y")


def with_formulas(name, lines=range(2, 8)):
    rows = [[*run, None] for run in RUNS]
    for line in lines:
        rows[line - 2][[*HEADER, "cost"].index(name)] = "=1+1"
    return [[*HEADER, "cost"] if name == "cost" else HEADER, *rows]


@pytest.mark.parametrize("missing", ["error", "drop", "failed"])
@pytest.mark.parametrize(
    ("name", "lines", "cells"), [("y", range(2, 8), "D2, D3, D4, D5 and 2 more"), ("x", [3], "B3"), ("z", [4], "A4")]
)
def test_formulas_with_no_stored_value_are_named(name, lines, cells, missing, xlsx):
    message = f"Column '{name}' of runs.xlsx has formulas with no stored value, in {cells}. Open the workbook"
    with pytest.raises(qq.InputError, match=message):
        qq.Model(write(xlsx, with_formulas(name, lines)), "y", missing=missing)


@pytest.mark.parametrize("name", ["x", "z"])
def test_formulas_in_new_points_are_named(name, xlsx):
    with pytest.raises(qq.InputError, match=f"Column '{name}' of runs.xlsx has formulas"):
        qq.Model(CLEAN, "y").sample_prior(write(xlsx, with_formulas(name, [3])), draws=1)


def test_formulas_that_are_not_needed_stop_nothing(xlsx):
    write(xlsx, with_formulas("cost"))
    assert qq.Model(xlsx, "y", ignore="cost")._problem.schema.names == qq.Model(CLEAN, "y")._problem.schema.names
    with pytest.warns(qq.DataWarning, match=r"'cost' of runs\.xlsx has formulas.* left out"):
        qq.Model(xlsx, "y")
    with pytest.warns(qq.DataWarning, match="Outside the rows .* in D8"):
        assert_clean(write(xlsx, [HEADER, *RUNS, [None, None, None, "=SUM(D2:D7)"]]))


def test_a_sheet_of_nothing_but_formulas_is_not_called_empty(xlsx):
    with pytest.raises(qq.InputError, match=r"The sheet 'Sheet' of runs\.xlsx has formulas .* A2, B2"):
        qq.Model(write(xlsx, [HEADER, *[["=1+1"] * 4] * 6]), "y")


def test_a_formulas_stored_value_is_read_unless_it_is_a_stand_in(xlsx):
    def stored(cell):
        return rewrite(write(xlsx, with_formulas("y", [3])), r"><f>1\+1</f><v ?(/>|></v>)", cell)

    assert_clean(stored("><f>1/5</f><v>0.2</v>"))
    with pytest.raises(qq.InputError, match=r"row 3 of runs\.xlsx: the response is missing"):
        qq.Model(stored(' t="str"><f>""</f><v></v>'), "y")
    with pytest.raises(qq.InputError, match="no stored value, in D3"):
        qq.Model(stored("><f>1+1</f><v>0</v>"), "y")
    assert qq.Model(rewrite(xlsx, 'fullCalcOnLoad="1"', ""), "y")._problem.runs.y[1] == 0


def test_whole_numbers_that_are_stored_with_a_point_stay_whole(xlsx):
    path = rewrite(write(xlsx, [["x", "y"], [140, 0.5], [160, 0.7]]), r"<v>(1\d0)</v>", r"<v>\1.0</v>")
    assert as_table(path)["x"].dtype == "int64"


def test_thousands_that_were_typed_as_text_are_read_by_the_numbers_beside_them(xlsx):
    write(xlsx, [["x", "y"], [640, 0.5], ["2,100", 0.7], [900, 0.1], ["1,500", 0.9]])
    with pytest.warns(qq.DataWarning, match="'x' is ambiguous"):
        assert qq.Model(xlsx, "y")._problem.runs.table["x"].tolist() == [640, 2100, 900, 1500]


def assert_clean_at_once(path):
    start = time.process_time()
    assert_clean(path)
    assert time.process_time() - start < 1


def test_formatting_far_from_the_table_costs_nothing(either):
    bottom, right = (1_048_576, 16_384) if either.suffix == ".xlsx" else (65_536, 256)
    far = [(bottom, 1), (bottom, right), *((line, right) for line in range(1, 500))]
    assert_clean_at_once(write(either, [HEADER, *RUNS], formatted=far))


def test_a_merge_to_the_foot_of_the_sheet_costs_nothing(xlsx):
    assert_clean_at_once(rewrite(write(xlsx, [HEADER, *RUNS], ["A5:A7"]), "A5:A7", "A5:A1048576"))


@pytest.mark.parametrize("dimension", ["A1", "A1:B3", "A1:XFD1048576"])
def test_a_wrong_stored_dimension_is_ignored(dimension, xlsx):
    assert_clean_at_once(rewrite(write(xlsx, [HEADER, *RUNS]), "A1:D7", dimension))


def test_a_value_in_a_far_column_keeps_its_place(xlsx):
    table = as_table(write(xlsx, [HEADER, [*RUNS[0], *[None] * 16_379, "checked"], *RUNS[1:]]), ["y"])
    assert list(table) == [*HEADER, "Unnamed: 16383"]
