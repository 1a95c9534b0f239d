"""A compressed table reads as the plain one does, and a damaged file gives an InputError that names it."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
import xlwt

import bayesqq as qq
from bayesqq._cli import main
from bayesqq._table import as_table

pytestmark = pytest.mark.filterwarnings("ignore::bayesqq.DataWarning")

CLEAN = pd.DataFrame({"x": [0.1, 0.4, 0.9, 0.3, 0.6, 0.8], "z": list("ABABAB"), "y": [1.5, 0.2, 2.6, 1.9, 0.8, 1.1]})
CSV = CLEAN.to_csv(index=False).encode()


def binary(write, **options):
    stream = io.BytesIO()
    write(stream, **options)
    return stream.getvalue()


def zipped(stream, names):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, CSV)


def to_xls(stream):
    book = xlwt.Workbook()
    sheet = book.add_sheet("runs")
    for r, row in enumerate([CLEAN.columns, *CLEAN.to_numpy()]):
        for k, cell in enumerate(row):
            sheet.write(r, k, cell)
    book.save(stream)


FILES = {
    "runs.csv.gz": gzip.compress(CSV),
    "runs.csv.bz2": bz2.compress(CSV),
    "runs.csv.xz": lzma.compress(CSV),
    "runs.csv.zst": pa.compress(CSV, "zstd", asbytes=True),
    "runs.zip": binary(zipped, names=["runs.csv", "__MACOSX/._runs.csv"]),
    "runs.xlsx": binary(CLEAN.to_excel, index=False),
    "runs.xlsx.gz": gzip.compress(binary(CLEAN.to_excel, index=False)),
    "runs.xls": binary(to_xls),
    "runs.parquet": binary(CLEAN.to_parquet, write_page_checksum=True),
}


def written(folder, name, content):
    (folder / name).write_bytes(content)
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_a_whole_file_gives_the_table(name, tmp_path):
    pd.testing.assert_frame_equal(as_table(written(tmp_path, name, FILES[name]), ["y"]), CLEAN)


@pytest.mark.parametrize("damage", ["cut short", "overwritten"])
@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_named_in_python_and_on_the_command_line(name, damage, tmp_path, capsys):
    content, half = FILES[name], len(FILES[name]) // 2
    content = content[:half] if damage == "cut short" else content[:10] + b"\xff" * half + content[10 + half :]
    path = written(tmp_path, name, content)
    with pytest.raises(qq.InputError, match=f"{name} is damaged"):
        qq.Model(path, "y")
    assert main(["fit", str(path), "--response", "y"]) == 1
    assert f"{name} is damaged" in capsys.readouterr().err


def test_an_archive_of_several_files_is_refused(tmp_path):
    with pytest.raises(qq.InputError, match=r"runs\.zip holds a\.csv, b\.csv, and a zip file must hold one table"):
        as_table(written(tmp_path, "runs.zip", binary(zipped, names=["a.csv", "b.csv"])))
