"""From named ranges and levels to a table of runs in real units."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._errors import DataWarning, InputError
from bayesqq._region.region import Region, as_region
from bayesqq._types import Floats, Ints, Seed
from bayesqq.designs import _limits as limits
from bayesqq.designs._balanced import balanced_levels
from bayesqq.designs._coupled import marginally_coupled_lhd
from bayesqq.designs._fractions import factorial, level_counts
from bayesqq.designs._in_region import decimals, kept_to, region_box
from bayesqq.designs._sliced import clustered_sliced_lhd, identical_lhd, sliced_lhd

_SLICED_DESIGNS: dict[str, Callable[..., Floats]] = {
    "clustered": clustered_sliced_lhd,
    "sliced": sliced_lhd,
    "identical": identical_lhd,
}


def run_sheet(
    quantitative: Mapping[str, tuple[float, float]],
    qualitative: Mapping[str, Iterable[Any]] | None = None,
    *,
    runs: int | Mapping[Any, int],
    design: str = "clustered",
    response: str | Sequence[str] = "y",
    integer: str | Sequence[str] = (),
    optimize: bool = True,
    criterion: str = "discrepancy",
    region: Region | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """A table of runs to carry out, with an empty response column. Once that is filled in, `Model` reads it.

    Args:
        quantitative: the range of each input, such as {"time": (60, 600)}.
        qualitative: the levels of each factor, such as {"catalyst": ["A", "B"]}.
        runs: the number of rows in all. For a clustered or sliced design, a dict gives each level its own
            number, such as {"A": 24, "B": 6}. With several factors its keys are tuples of levels.
        design: "clustered", "sliced" or "identical" run every level combination equally often. "factorial"
            pairs one Latin hypercube with a full factorial or, given fewer runs, an orthogonal fraction.
            "coupled" does too, and makes the runs at each level of each factor a Latin hypercube. "balanced"
            takes any number of runs, and shares them among the levels and their pairs as evenly as it can.
        response: the name of the empty column, or a list of names.
        integer: the inputs that take only whole values.
        optimize: whether to search for a design that fills the space well.
        criterion: "discrepancy" seeks a uniform design, and "maximin" keeps the runs far apart.
        region: a `Region`, which every run keeps to. Under its rules, `design` decides only the levels, and the inputs
            are spread over the settings that keep them.
        seed: makes the sheet repeatable.

    Returns:
        A row for each run, with the inputs in their own units, the factors as categories, and the responses.

    Examples:
        >>> import bayesqq as qq
        >>> sheet = qq.designs.run_sheet({"time": (60, 600)}, {"catalyst": ["Pd", "Ni"]}, runs=8, seed=1)
        >>> list(sheet), len(sheet)
        (['time', 'catalyst', 'y'], 8)
    """
    ranges = {
        name: checks.interval(f"the range of {name!r}", pair)
        for name, pair in _named("quantitative", quantitative).items()
    }
    factors = {} if qualitative is None else _named("qualitative", qualitative)
    levels = {name: _levels(name, values) for name, values in factors.items()}
    integers = [checks.choice("integer", name, ranges) for name in checks.names(integer)]
    responses = checks.names(response)
    if not ranges or not responses:
        raise InputError("A run sheet needs at least one quantitative input and one response.")
    _check_names([*ranges, *levels, *responses])

    counts = [len(values) for values in levels.values()]
    design = checks.choice("design", design, [*_SLICED_DESIGNS, "factorial", "coupled", "balanced"])
    sizes = _slice_sizes(runs, levels, design) if isinstance(runs, Mapping) else None
    rows = sum(sizes) if sizes else checks.whole("runs", runs)
    limits.check_size(rows, len(ranges) + len(levels) + len(responses), "Ask for fewer runs.")
    search: dict[str, Any] = {"optimize": optimize, "seed": checks.generator(seed), "criterion": criterion}
    box = None if region is None else region_box(as_region(region), ranges, levels, integers)
    if (has_rules := bool(box and box.rules)) and design == "identical":
        raise InputError(
            "design='identical' cannot keep to rules. Make a sheet with no factor, and repeat it by level."
        )
    points, codes = _unit_design(
        design, rows, sizes, len(ranges), counts, search | {"optimize": False} if has_rules else search
    )
    sheet = pd.DataFrame(index=range(rows))
    for (name, (lower, upper)), x in zip(ranges.items(), points.T, strict=True):
        sheet[name] = _whole_values(name, x, lower, upper) if name in integers else _real_values(x, lower, upper)
    for (name, values), column in zip(levels.items(), codes.T, strict=True):
        sheet[name] = pd.Categorical.from_codes(column, values)
    if box:
        sheet = kept_to(box, points, codes, **search)
    if repeats := sheet.duplicated().sum():
        warnings.warn(
            f"{repeats} of the {rows} runs repeat an earlier one, as the inputs have few distinct values. "
            "For a deterministic response, drop them with drop_duplicates().",
            DataWarning,
            stacklevel=2,
        )
    return sheet.reindex(columns=[*sheet.columns, *responses])


def _unit_design(
    design: str, runs: int, sizes: list[int] | None, inputs: int, counts: list[int], search: dict[str, Any]
) -> tuple[Floats, Ints]:
    """Points in the unit cube, and the level codes that go with them."""
    if design == "coupled":
        return marginally_coupled_lhd(runs, inputs, counts, **search)
    if design in ("factorial", "balanced"):
        codes = _crossed_levels(design, runs, inputs, counts, search)
        return search["seed"].permutation(sliced_lhd(runs, inputs, 1, **search)), codes
    slices = math.prod(level_counts(counts))
    each = sizes or _equal_share(runs, slices)
    points = _SLICED_DESIGNS[design](each, inputs, slices, **search)
    return points, np.repeat(factorial(counts), each, axis=0)


def _crossed_levels(design: str, runs: int, inputs: int, counts: list[int], search: dict[str, Any]) -> Ints:
    """The codes of a design whose levels are chosen apart from its inputs."""
    if design == "factorial":
        if search["optimize"] and inputs > 1:  # before the search for a fraction, which can be long
            limits.check_optimizable(runs, inputs)
        return factorial(counts, runs)
    if runs < max(counts, default=0):
        raise InputError(f"runs={runs} cannot show all {max(counts)} levels of a factor. Ask for that many or more.")
    if search["optimize"]:
        limits.check_optimizable(runs, inputs + len(counts))
    return balanced_levels(counts, runs, search["optimize"], search["seed"])


def _equal_share(runs: int, slices: int) -> int:
    each, left_over = divmod(runs, slices)
    if left_over:
        nearest = " or ".join(limits.spelled(n * slices) for n in (each, each + 1) if n)
        raise InputError(
            f"runs={runs} cannot be shared equally among the {limits.spelled(slices)} level combinations. "
            f'Use {nearest} runs, or design="balanced" (--design) for any number, or "factorial" or "coupled" for '
            "a regular fraction of the combinations, or give `runs` as a dict with a number for each."
        )
    return each


def _slice_sizes(runs: Mapping[Any, int], levels: dict[str, list[Any]], design: str) -> list[int]:
    """The runs of each level combination, in the order of the full factorial."""
    if design not in ("clustered", "sliced") or not levels:
        raise InputError(
            'A dict of runs needs a qualitative factor, and design="clustered" or "sliced". '
            "Otherwise give `runs` as the number of rows in all."
        )
    unused, sizes = dict(runs), []
    for combination in product(*levels.values()):
        key = combination if len(levels) > 1 else combination[0]
        if key not in unused:
            raise InputError(f"runs has no number for {key!r}. Give one for every level combination of {[*levels]}.")
        sizes.append(checks.whole(f"runs[{key!r}]", unused.pop(key)))
    if unused:
        raise InputError(f"runs has the key {next(iter(unused))!r}, which is no level of {[*levels]}. Leave it out.")
    return sizes


def _real_values(x: Floats, lower: float, upper: float) -> list[float]:
    return [round(value, decimals(upper - lower, len(x))) for value in (lower + x * (upper - lower)).tolist()]


def _whole_values(name: str, x: Floats, lower: float, upper: float) -> Ints:
    """Each whole number of the range, the ends included, takes an equal share of the unit interval."""
    first, last = math.ceil(lower), math.floor(upper)
    if last <= first:
        raise InputError(f"The range of the integer input {name!r} holds fewer than two whole numbers. Widen it.")
    return first + (x * (last - first + 1)).astype(np.int64)


def _named(option: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{option} must be a dict keyed by column name, not {value!r}.")
    return value


def _check_names(names: list[str]) -> None:
    uses = Counter(map(str, names))
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"Column names must be text that is not blank, not {name!r}.")
        if uses[name] > 1:
            raise InputError(f"The name {name!r} is used twice. Give each input, factor and response its own.")


def _in_order(values: Any) -> Iterable[Any]:
    """The items of a list, tuple, range or array. Anything else has none."""
    is_ordered = pd.api.types.is_list_like(values) and not isinstance(values, Set | Mapping)
    return values if is_ordered else []


def _levels(name: str, values: Any) -> list[Any]:
    levels = limits.at_most(limits.LEVELS, _in_order(values), f"levels of {name!r}")
    if len(levels) < 2:
        raise InputError(f"The levels of {name!r} must be a list of at least two, not {values!r}.")
    for level in levels:
        if not pd.api.types.is_scalar(level) or pd.isna(level) or not str(level).strip():
            raise InputError(f"{level!r} cannot be a level of {name!r}. Use a number, or text that is not blank.")
    # Levels such as 1 and "1" differ here, but not once the sheet is saved.
    for spellings in (levels, [str(level).strip() for level in levels]):
        level, times = Counter(spellings).most_common(1)[0]
        if times > 1:
            raise InputError(f"The level {level!r} of {name!r} is listed {times} times. List each level once.")
    return levels
