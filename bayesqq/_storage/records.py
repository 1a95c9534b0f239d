"""A record is a JSON header and numeric arrays. It holds no code, and no object of this package."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._encoding import Factor, as_prepared
from bayesqq._errors import InputError
from bayesqq._inference.result import Check, Result
from bayesqq._options.model import Options, from_plain, to_plain
from bayesqq._problem import Problem
from bayesqq._program import Draws

FORMAT = 2  # format 1 lacks only options and draws, whose defaults stand in
Record = tuple[dict[str, Any], dict[str, np.ndarray]]


def check_format(version: Any, source: str) -> None:
    if version > FORMAT:
        raise InputError(
            f"{source} was saved by a newer bayesqq, in format {version}, and this one reads up to {FORMAT}. "
            "Upgrade bayesqq."
        )


def pack_model(options: Options, problem: Problem) -> Record:
    table = problem.runs.table
    factors = {factor.name: factor for factor in problem.schema.own_factors}
    columns, arrays = [], {}
    for k, (name, column) in enumerate(table.items()):
        factor = factors.get(str(name))
        columns.append({"name": name} | ({"levels": list(factor.levels), "ordered": factor.ordered} if factor else {}))
        arrays[f"column_{k}"] = (column.cat.codes if factor else column).to_numpy()
    index = [_pack_labels(table.index.get_level_values(k)) for k in range(table.index.nlevels)]
    keywords = to_plain(options.as_keywords())
    header = {"format": FORMAT, "options": keywords, "jitter": problem.jitter, "columns": columns, "index": index}
    decimals = {name: notation.decimal for name, notation in problem.schema.notations.items()}
    return header | {"units": dict(problem.schema.units), "decimals": decimals}, arrays


def unpack_model(record: Record) -> tuple[pd.DataFrame, dict[str, Any], float]:
    """The table, the keywords of `Model`, and the jitter that they resolved to."""
    header, arrays = record
    check_format(header["format"], "This model")
    columns = {}
    for k, column in enumerate(header["columns"]):
        name, values = column["name"], arrays[f"column_{k}"]
        columns[name] = (
            Factor(name, tuple(column["levels"]), column["ordered"]).decode(values) if "levels" in column else values
        )
    levels = [pd.Index(level["labels"], dtype=level["dtype"], name=level["name"]) for level in header["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    table = as_prepared(pd.DataFrame(columns, index), header.get("units", {}), header.get("decimals", {}))
    return table, from_plain(header["options"]), float(header["jitter"])


def pack_result(result: Result, arguments: Mapping[str, Any]) -> Record:
    header = {
        "method": result.method,
        "engine": result.engine,
        "chains": result.chains,
        "checks": [[check.verdict, check.text] for check in result.checks],
        "arguments": to_plain(arguments),
    }
    arrays = {f"draws_{name}": values for name, values in result.draws.to_arrays().items()}
    return header, arrays | {f"statistic_{name}": values for name, values in result.statistics.items()}


def unpack_result(record: Record) -> tuple[Result, dict[str, Any]]:
    header, arrays = record

    def named(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    checks = [Check(*check) for check in header["checks"]]
    draws = Draws.from_arrays(named("draws_"))
    result = Result(header["method"], header["engine"], draws, checks, header["chains"], named("statistic_"))
    return result, from_plain(header["arguments"])


def _pack_labels(labels: pd.Index) -> dict[str, Any]:
    """Labels that are not numbers, text or times are kept as their text."""

    def plain(label: Any) -> Any:
        return label if label is None or isinstance(label, str | int | float) else str(label)

    dtype = str(labels.dtype) if labels.dtype.kind in "mM" else None
    return {"name": plain(labels.name), "dtype": dtype, "labels": [plain(label) for label in labels.tolist()]}
