"""Linear identities that the runs make plain, such as the parts of a mixture, which have one sum."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayesqq._region.breaches import IN_RUNS, rounding_errors
from bayesqq._region.rules import Rule
from bayesqq._types import Floats

_CHANCE = 1e-4  # that columns which were set independently would have it
_SHUFFLED_ROWS = 2000
_LEAST_SPARE = 3  # settings, beyond those that any plane could be put through
_SEARCHED_ROWS = 3000


def identities(values: Floats, names: Sequence[str], known: Sequence[Rule]) -> Iterator[str]:
    """As rules, without those that follow from the `known` ones. Each input is regressed on those before it."""
    values = np.unique(np.nan_to_num(values), axis=0)
    if len(names) < 2 or (spare := len(values) - len(names)) < _LEAST_SPARE:
        return
    errors, spreads = rounding_errors(values), values.std(axis=0) + 1e-300
    scaled = ((values - values.mean(axis=0)) / spreads)[:: 1 + len(values) // max(_SEARCHED_ROWS, 3 * len(names))]
    planes = np.zeros((len(known), len(names)))
    for row, rule in zip(planes, known, strict=True):
        row[rule.inputs] = rule.slopes(0 * values[:1]) if rule.is_equality else 0
    unexplained = np.abs(np.diagonal(np.linalg.qr(scaled, mode="r"))) / np.sqrt(len(scaled))
    free: list[int] = []
    for k in np.flatnonzero(np.ptp(values, axis=0)).tolist():
        plane: Floats = np.zeros(len(names))
        if unexplained[k] < 0.2 and "`" not in names[k]:
            plane[[*free, k]] = np.append(-np.linalg.lstsq(scaled[:, free], scaled[:, k])[0], 1) / spreads[[*free, k]]
        if not (plane.any() and _misses(values, plane) <= _slack(values, plane, errors)):
            free.append(k)
            continue
        plane, total = _simplest(values, plane, errors)
        is_new = _rank(np.vstack([planes, plane]) * spreads) > _rank(planes * spreads)
        if is_new and _share_by_chance(values, plane, total) ** spare * len(names) < _CHANCE:
            planes = np.vstack([planes, plane])
            yield _text(plane, total, names)


def _slack(values: Floats, plane: Floats, errors: Floats) -> float:
    return float(min(np.abs(plane) @ errors, IN_RUNS * np.abs(plane) @ np.ptp(values, axis=0)))


def _misses(values: Floats, plane: Floats) -> float:
    """The most by which a setting misses the best plane with these coefficients."""
    return float(np.ptp(values @ plane) / 2)


def _simplest(values: Floats, plane: Floats, errors: Floats) -> tuple[Floats, float]:
    """The coefficients and the constant with the fewest digits that rounding, and the runs' own scatter, allow."""
    weights = np.abs(plane) * np.ptp(values, axis=0)
    trials = [np.where(weights < share * weights.max(), 0, plane) for share in (0.1, 0.01, 1e-4, 1e-8)]
    for digits in range(1, 16):
        for trial in trials:
            for unit in trial[trial != 0][np.argsort(np.abs(trial[trial != 0]))[[0, -1]]]:
                rounded = _rounded(trial / abs(unit) * np.sign(trial[trial != 0][0]), digits)
                sums, size = values @ rounded, np.abs(rounded) @ np.abs(values).max(axis=0)
                slack = min(_slack(values, rounded, errors), 4 * _misses(values, plane) / abs(unit)) + 1e-12 * size
                for total in [0, *(_rounded(np.median(sums), places) for places in range(1, 16))]:
                    if np.abs(sums - total).max() <= slack:
                        return rounded, float(total)
    return plane, float((values @ plane).min() + _misses(values, plane))


def _rounded(values: Any, digits: int) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values)


def _rank(planes: Floats) -> int:
    lengths = np.linalg.norm(planes, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(planes / (lengths + 1e-300), tol=1e-3)) if len(planes) else 0


def _share_by_chance(values: Floats, plane: Floats, total: float) -> float:
    """Of the settings that fit as well as the runs do, when each input is drawn apart from the others."""
    rng, used = np.random.default_rng(0), np.flatnonzero(plane)
    sums = np.column_stack([rng.choice(values[:, k], _SHUFFLED_ROWS) for k in used]) @ plane[used]
    worst = np.abs(values @ plane - total).max() + 1e-9 * sums.std()
    return float(((np.abs(sums - total) <= worst).sum() + 1) / (_SHUFFLED_ROWS + 1))


def _text(plane: Floats, total: float, names: Sequence[str]) -> str:
    terms = [
        ("- " if slope < 0 else "+ ") + f"{abs(slope):.15g} * " * (abs(slope) != 1) + _quoted(name)
        for slope, name in zip(plane.tolist(), names, strict=True)
        if slope
    ]
    return f"{' '.join(terms).removeprefix('+ ')} == {total:.15g}"


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
