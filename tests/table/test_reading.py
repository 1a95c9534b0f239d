"""Tables as people save them give the clean table's model, or a message that names the cause."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesqq as qq
from bayesqq._table import as_table, to_csv

pytestmark = pytest.mark.filterwarnings("ignore::bayesqq.DataWarning")

CLEAN = pd.DataFrame(
    {
        "débit": [1200.5, 2400.25, 310.0, 12000.75, 5.125, 777.0],
        "alloy": ["NA", "Fe Ni", "None", "NA", "Fe Ni", "None"],
        "y": [0.5, -1.25, 3.0, 2.125, 0.75, -0.5],
    }
)
CSV = CLEAN.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)


def grouped(mark, separator):
    def spell(x):
        return f"{x:,}".translate(str.maketrans(".,", mark + separator))

    return CLEAN.assign(**{name: CLEAN[name].map(spell) for name in ("débit", "y")})


def binary(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


FILES = {
    "tsv": CLEAN.to_csv(index=False, sep="\t"),
    "whitespace": CLEAN.to_csv(index=False, sep=" ").replace('" ', '"    '),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CLEAN.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "windows": CSV.encode("cp1252"),
    "old mac": CSV.replace("\n", "\r").encode("mac_roman"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "thousands": grouped(".", ",").to_csv(index=False),
    "german thousands": grouped(",", ".").to_csv(index=False, sep=";"),
    "french thousands": grouped(",", "\u202f").to_csv(index=False, sep=";"),
    "declared separator": "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "title": "Runs of May, second try\n\n" + CSV,
    "units": f"{HEADER}\nl/min,,kg\n{BODY}",
    "dashes for units": f"{HEADER}\n-,,-\n{BODY}",
    "full-width digits": CSV.replace("-1.25", "－１．２５"),
    "types": f"NAME,{HEADER}\nTYPE,DATA,DATA,DATA\n" + CLEAN.to_csv(header=False),
    "empty rows": CSV.replace("\n", "\n,,\n\n"),
    "index": CLEAN.to_csv(),
    "spaces and case": " DÉBIT , Alloy,Y \n" + BODY.replace(",", " , "),
    "xlsx": binary(lambda stream: CLEAN.to_excel(stream, startrow=2, startcol=1)),
    "parquet": binary(CLEAN.to_parquet),
}


def read(tmp_path, content, **options):
    (tmp_path / "runs.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    return qq.Model(tmp_path / "runs.dat", "y", **options)._problem.runs.table


@pytest.mark.parametrize("name", FILES)
def test_each_way_of_saving_gives_the_clean_table(name, tmp_path):
    expected = qq.Model(CLEAN, "y")._problem.runs.table
    pd.testing.assert_frame_equal(read(tmp_path, FILES[name], quantitative="débit", qualitative="alloy"), expected)
    assert sorted(read(tmp_path, FILES[name]).dtypes.map(str)) == ["category", "float64", "float64"]


def test_merged_levels_and_skipped_rows_are_reported(tmp_path):
    with pytest.warns(qq.DataWarning, match="merged the levels 'Fe Ni' and 'fe  ni'|'fe  ni' and 'Fe Ni'"):
        assert read(tmp_path, CSV.replace("Fe Ni,0.75", "fe  ni,0.75"))["alloy"].nunique() == 3
    with pytest.warns(qq.DataWarning, match=r"row 2 \(units"):
        read(tmp_path, FILES["units"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("310.0", "?"), r"'débit', row 4 of runs.dat: the input is missing \('\?'\)"),
        (CSV.replace("310.0", "31O"), "'débit', row 4 of runs.dat: '31O' is not a number"),
        ("x;y\n1,200;1\n2,400;2\n3,100;5\n", "'x' is ambiguous"),
        (CSV + "1,NA,2,3\n", "Row 8 of runs.dat has 4 cells"),
        (BODY, "no header"),
        ("", "is empty"),
        (HEADER, "no rows"),
        (b"\x00\x01\x02\xff" * 9 + b"\x00\x00a", "not a table"),
        (CSV.replace("NA", "é").encode().replace(b"Fe", b"F\xe9", 1), "Line 3 of runs.dat has a character in another"),
        (CSV.replace("Fe", "F\0"), "line 3 holds a NUL"),
        (FILES["xlsx"][:300], "damaged"),
        ("x,x,y\n1,2,3\n2,1,4\n", "columns named 'x'"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_an_unreadable_table_names_its_fault(content, message, tmp_path):
    with pytest.raises(qq.InputError, match=message):
        read(tmp_path, content)


@given(
    st.lists(
        st.sampled_from(["=1+1", "+A1", "-x", "@SUM", "'=a", "007", "1e3", "3-4", "Mar-5", "NA", "a,b", 'a"b', "é"]),
        min_size=2,
        unique=True,
    )
)
def test_text_in_a_csv_stays_text_and_reads_back(tmp_path_factory, levels):
    text, path = (
        to_csv(pd.DataFrame({"=z": levels, "x": -np.arange(1.0, len(levels) + 1)})),
        tmp_path_factory.mktemp("csv") / "t.csv",
    )
    path.write_text(text, encoding="utf-8")
    assert not any(row[0][0] in "=+-@0123456789" for row in csv.reader(io.StringIO(text)))
    assert as_table(path).to_dict("list") == {"=z": levels, "x": list(-np.arange(1.0, len(levels) + 1))}


def test_a_run_that_is_commented_out_is_skipped_but_a_numbered_level_is_kept(tmp_path):
    (tmp_path / "runs.csv").write_text("z,x,y\na,1,2\n#a,2,3\n#1,3,5\nb,4,1\n")
    with pytest.warns(qq.DataWarning, match=r"row 3 \(a comment\)"):
        assert list(as_table(tmp_path / "runs.csv")["z"]) == ["a", "#1", "b"]


def test_codes_that_look_like_exponents_stay_codes(tmp_path):
    (tmp_path / "runs.csv").write_text("z,x\n1D1,1.5D+01\n2D1,2.5D-01\n3E2,1E2\n")
    assert as_table(tmp_path / "runs.csv").to_dict("list") == {"z": ["1D1", "2D1", "3E2"], "x": [15, 0.25, 100]}


def test_a_header_may_name_its_columns_by_numbers(tmp_path):
    (tmp_path / "runs.csv").write_text("x,400,500\n1,400,3\n2,5,6\n")
    assert as_table(tmp_path / "runs.csv", ["400"]).to_dict("list") == {"x": [1, 2], "400": [400, 5], "500": [3, 6]}
