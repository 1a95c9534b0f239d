"""An emulator as one ONNX file. Only this module may be imported without the `onnx` library."""

import os
from importlib.util import find_spec

from bayesqq._errors import InputError
from bayesqq._predict import Emulator
from bayesqq._predict.combined import Combined, Separate
from bayesqq._predict.local import EXACT_POINTS
from bayesqq._table import check_writable, response_number, write_file

_MOST_VALUES = 60_000_000  # draws times points squared, of eight bytes each
OUTPUTS = "mean", "sd"


def write_onnx(emulator: Emulator, response: str | None, path: str | os.PathLike[str]) -> None:
    schema = emulator.problem.schema
    responses = range(len(schema.responses)) if response is None else [response_number(schema, response)]
    parts = emulator.parts if isinstance(emulator, Combined) else [emulator]
    parts = [parts[k] for k in responses] if isinstance(emulator, Separate) else parts
    n = max(len(part.problem.y) for part in parts)
    for name in set(OUTPUTS) & set(schema.names):
        raise InputError(f"The column {name!r} has the name of one of the file's outputs. Rename it, and fit again.")
    if n > EXACT_POINTS:
        raise InputError(
            f"This fit has {n:,} distinct points, and a file can hold {EXACT_POINTS:,}, since it needs a matrix of "
            "all their pairs. Export a fit to a subset of the rows."
        )
    if (values := (draws := sum(len(part.weighted[0]) for part in parts)) * n * n) > _MOST_VALUES:
        raise InputError(
            f"A matrix of {n:,} points by {n:,} for each of {draws} draws would take {8e-6 * values:,.0f} MB, and the "
            f"limit is {8e-6 * _MOST_VALUES:,.0f} MB. Export a point fit, from map(), or a fit to fewer rows."
        )
    if find_spec("onnx") is None:
        raise InputError("export needs the onnx library, which the extra `onnx` installs: pip install onnx")
    check_writable(path)
    from bayesqq._export.predictor import onnx_model

    write_file(path, onnx_model(emulator, responses, OUTPUTS).SerializeToString())
