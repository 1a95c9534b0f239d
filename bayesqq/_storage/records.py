"""A record is a JSON header and numeric arrays. It holds no code, and no object of this package."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._errors import InputError
from bayesqq._inference.inference import Check, Inference
from bayesqq._model.draws import Draws
from bayesqq._model.options import Options
from bayesqq._model.problem import Problem
from bayesqq._plain import Arrays, from_plain, to_plain
from bayesqq._storage import legacy
from bayesqq._table import Runs, Schema, file_lines, restore_file_lines

FORMAT = 3
Record = tuple[dict[str, Any], Arrays]


def check_format(version: Any, source: str) -> None:
    if version > FORMAT:
        raise InputError(
            f"{source} was saved by a newer bayesqq, in format {version}, and this one reads up to {FORMAT}. "
            "Upgrade bayesqq."
        )


def pack_model(options: Options, problem: Problem) -> Record:
    table, arrays = problem.runs.table, Arrays()
    header = {
        "format": FORMAT,
        "options": to_plain(vars(options)),
        "specification": to_plain(problem.specification, arrays),
        "preprocessing": to_plain(problem.preprocessing, arrays),
        "columns": [{"name": name} for name in table.columns],
        "index": [_pack_labels(table.index.get_level_values(k)) for k in range(table.index.nlevels)],
        "file_lines": to_plain(file_lines(table), arrays),
        "discounted": problem.runs.discounted,
        "unused": to_plain(problem.runs.unused, arrays),
        "dropped": to_plain(problem.runs.dropped, arrays),
        "curves": to_plain(problem.runs.curves, arrays),
    }
    factors = [factor.name for factor in problem.schema.own_factors]
    for k, (name, column) in enumerate(table.items()):
        arrays[f"column_{k}"] = (column.cat.codes if name in factors else column).to_numpy()
    return header, arrays


def unpack_model(record: Record) -> tuple[Options, Problem]:
    header, arrays = record
    check_format(header["format"], "This model")
    levels = [pd.Index(level["labels"], dtype=level["dtype"], name=level["name"]) for level in header["index"]]
    columns = {column["name"]: arrays[f"column_{k}"] for k, column in enumerate(header["columns"])}
    table = pd.DataFrame(columns, levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels))
    if (lines := from_plain(header.get("file_lines"), arrays)) is not None:
        restore_file_lines(table, lines)

    def runs(schema: Schema) -> Runs:
        for factor in schema.own_factors:
            table[factor.name] = factor.decode(columns[factor.name])
        return Runs.of(schema, table)

    keywords = from_plain(header["options"], arrays)
    if header["format"] < 3:
        return legacy.model(keywords, header["jitter"], runs(legacy.schema(keywords, header, table)))
    specification, preprocessing = (from_plain(header[name], arrays) for name in ("specification", "preprocessing"))
    others = {name: from_plain(header.get(name), arrays) for name in ("unused", "dropped", "curves")}
    whole = replace(runs(specification.schema), **others)
    return Options(**keywords), Problem.of(specification, whole.discounting(header["discounted"]), preprocessing)


def pack_inference(inference: Inference, arguments: Mapping[str, Any]) -> Record:
    header = {
        "format": FORMAT,
        "method": inference.method,
        "engine": inference.engine,
        "chains": inference.chains,
        "checks": [[check.verdict, check.text] for check in inference.checks],
        "suspects": to_plain(inference.suspects),
        "arguments": to_plain(arguments),
        "modes": [{name: values.tolist() for name, values in mode.items()} for mode in inference.modes],
    }
    arrays = {f"draws_{name}": values for name, values in inference.draws.arrays.items()}
    return header, arrays | {f"statistic_{name}": values for name, values in inference.statistics.items()}


def unpack_inference(record: Record, problem: Problem) -> tuple[Inference, dict[str, Any]]:
    """With the arguments of the call that made it."""
    header, arrays = record
    draws = _under("draws_", arrays)
    is_current = header.get("format", 1) >= 3  # older pickles give it only with their model
    inference = Inference(
        header["method"],
        header["engine"],
        Draws(draws) if is_current else legacy.draws(draws, problem),
        [Check(*check) for check in header["checks"]],
        header["chains"],
        _under("statistic_", arrays),
        modes=tuple({name: np.array(values) for name, values in mode.items()} for mode in header.get("modes", ())),
        suspects=from_plain(header.get("suspects"), arrays),
    )
    return inference, from_plain(header["arguments"], arrays)


def joined(*records: Record) -> Record:
    headers, arrays = zip(*records, strict=True)
    return dict(ChainMap(*headers)), dict(ChainMap(*arrays))


def nested(name: str, record: Record) -> Record:
    """To join another, which has the same keys."""
    return {name: record[0]}, {f"{name}_{key}": values for key, values in record[1].items()}


def inner(name: str, record: Record) -> Record | None:
    """The one that was `nested` under this name."""
    return required(name, record) if name in record[0] else None


def required(name: str, record: Record) -> Record:
    return record[0][name], _under(f"{name}_", record[1])


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}


def _pack_labels(labels: pd.Index) -> dict[str, Any]:
    """Labels that are not numbers, text or times are kept as their text."""

    def plain(label: Any) -> Any:
        return label if label is None or isinstance(label, str | int | float) else str(label)

    dtype = str(labels.dtype) if labels.dtype.kind in "mM" else None
    return {"name": plain(labels.name), "dtype": dtype, "labels": [plain(label) for label in labels.tolist()]}
