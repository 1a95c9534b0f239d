"""Where each column applies: as the user said, or as the runs make plain."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import betaln

from bayesqq._errors import InputError, listed, quiet, warn
from bayesqq._table.columns import numbers_or_gaps
from bayesqq._table.conditions import Applies, in_order, in_words
from bayesqq._table.factors import Factor, Level, missing_levels
from bayesqq._table.files.read import row_name
from bayesqq._types import Flags, Floats, Ints

# That chance put them so. Gaps have no other use, while a constant may be a setting like any other.
_CHANCE_OF_GAPS, _CHANCE_OF_A_CONSTANT = 0.05, 1e-4
_CHANCE_AT_A_LEVEL = 0.05
NOT_FOUND = "If that is chance, use region=qq.Region(find=False) (--no-find)."


class Applying:
    """`applies` lists each column after its factors, and `idle` has the rows where it does not apply."""

    def __init__(
        self, table: pd.DataFrame, inputs: list[str], factors: list[str], read: Callable[[pd.DataFrame, str], Factor]
    ) -> None:
        self.applies: dict[str, dict[str, list[Level]]] = {}
        self.idle: dict[str, Flags] = {}
        self._table, self._names = table, [name for name in table.columns if name in inputs + factors]
        self._read, self._factor_names = read, factors
        self._factors: dict[str, Factor] = {}
        self._columns: dict[str, Floats] = {}

    def declare(self, applies: Applies) -> None:
        for name, where in in_order(applies, self._names, self._factor_names).items():
            self._add(name, {f: [self._factor(f).code(x, " in `applies`") for x in some] for f, some in where.items()})
            values = self._column(name)
            if self.idle[name].all():
                raise InputError(f"{in_words(name, self.applies[name])}, and no run is there. Add some, or ignore it.")
            if len(np.unique(values[filled := self.idle[name] & np.isfinite(values)])) > 1:
                rows = listed(row_name(self._table, k) for k in np.flatnonzero(filled))
                warn(f"{in_words(name, self.applies[name])}, so its values in {rows} are ignored. Check those rows.")

    def find(self) -> None:
        """Columns that are empty, or else constant, at just some levels."""
        names = self._names if self._factor_names else []
        for name in sorted(names, key=lambda name: np.isnan(self._column(name)).sum()):
            if name not in self.applies and (codes := self._explaining_gaps(name)):
                self._found(name, codes, "empty")
        distinct = ~pd.DataFrame({name: self._column(name) for name in names}).duplicated().to_numpy()
        for name in reversed(names):  # of two that explain each other, the later one depends on the earlier
            is_free = name not in self.applies and not any(name in where for where in self.applies.values())
            if is_free and (found := min(self._constants(name, distinct), default=None, key=lambda each: each[0])):
                _, codes, value = found
                self._found(name, codes, f"always {value!r}")

    def blanked(self) -> pd.DataFrame:
        """The table, empty wherever a column does not apply."""
        columns = {name: self._table[name].mask(idle) for name, idle in self.idle.items()}
        for name, column in columns.items():
            if isinstance(column.dtype, pd.CategoricalDtype):  # a filler such as "n/a" is no level
                columns[name] = column.cat.remove_categories(list(set(self._table[name].dropna()) - set(column)))
        return self._table.assign(**columns) if columns else self._table

    def _found(self, name: str, codes: Mapping[str, Sequence[int]], elsewhere: str) -> None:
        self._add(name, codes)
        warn(
            f"Found that {in_words(name, self.applies[name])}, since it is {elsewhere} at the other levels. There the "
            f"fit ignores it, and answers leave it empty. {NOT_FOUND}"
        )

    def _add(self, name: str, codes: Mapping[str, Sequence[int]]) -> None:
        self.applies[name] = {f: [self._factor(f).levels[code] for code in some] for f, some in codes.items()}
        self.idle[name] = np.any([~np.isin(self._codes(f), some) for f, some in codes.items()], axis=0)

    def _explaining_gaps(self, name: str) -> dict[str, list[int]]:
        """Each factor in turn has the levels that explain the most of the gaps that are left."""
        gaps, left, found = np.isnan(self._column(name)), np.full(len(self._table), True), dict[str, list[int]]()
        while (gaps & left).any() and not gaps.all():
            empty = {f: self._levels_within(f, gaps, left) for f in self._may_govern(name, gaps) if f not in found}
            best = max(empty, key=lambda f: (empty[f] & left).sum(), default="")
            count = int((empty[best] & left).sum()) if best else 0
            if count < 2 or _log_chance(count, (gaps & left).sum(), left.sum()) > np.log(_CHANCE_OF_GAPS):
                break
            found[best], left = self._other_codes(best, empty[best] & left), left & ~empty[best]
        return found

    def _constants(self, name: str, distinct: Flags) -> Iterator[tuple[float, dict[str, list[int]], Level]]:
        """For each factor at some of whose levels it clearly keeps its commonest such value: the log of the chance
        of that, the other levels, and the value.
        """
        values = self._column(name)
        used = distinct & np.isfinite(values)
        if len(np.unique(values[used])) > used.sum() - 2:
            return
        for factor in (f for f in self._factor_names if f != name):
            codes = self._codes(factor)
            levels, first, level, sizes = np.unique(codes[used], True, True, True)
            held = values[used][first]
            is_fixed = np.bincount(level, values[used] != held[level]) == 0
            if is_fixed.all() or sizes[is_fixed].sum() < 3:
                continue
            distinct_values, times = np.unique(held[is_fixed].repeat(sizes[is_fixed]), return_counts=True)
            value = distinct_values[times.argmax()]
            others = values[used][~is_fixed[level]]
            counts = np.unique(others, return_counts=True)[1]
            usual = (counts * (counts - 1)).sum() / (len(others) * (len(others) - 1))  # that two runs are alike
            share = (others == value).mean()
            is_fixed &= (held == value) & (share**sizes < _CHANCE_AT_A_LEVEL)
            rows, count = np.isin(codes, levels[is_fixed]), int(sizes[is_fixed].sum())
            if count < 3 or factor not in self._may_govern(name, rows):
                continue
            by_ties = (count - 1) * np.log(max(share, usual, 0.1 / len(others)))
            chance = min(by_ties, _log_chance(count, (values[used] == value).sum(), used.sum()))
            chance += _log_ways(len(levels), is_fixed.sum()) + np.log(len(self._names) * len(self._factor_names))
            if chance < np.log(_CHANCE_OF_A_CONSTANT):
                shown = self._factors[name].levels[int(value)] if name in self._factor_names else float(value)
                yield chance, {factor: self._other_codes(factor, rows)}, shown

    def _may_govern(self, name: str, rows: Flags) -> list[str]:
        """The factors that apply at least outside these rows, and that are not empty in them all."""
        return [
            factor
            for factor in self._factor_names
            if factor != name
            and not (self.idle.get(factor, False) & ~rows).any()
            and np.isnan(self._column(factor)).sum() < rows.sum()
        ]

    def _levels_within(self, factor: str, rows: Flags, among: Flags) -> Flags:
        """The rows of the levels whose rows `among` some are all in `rows`."""
        codes = self._codes(factor)
        return ~np.isin(codes, codes[among & ~rows])

    def _other_codes(self, factor: str, rows: Flags) -> list[int]:
        return np.setdiff1d(np.arange(len(self._factor(factor).levels)), self._codes(factor)[rows]).tolist()

    def _codes(self, factor: str) -> Ints:
        """-1 where it is empty, or does not apply."""
        return np.where(self.idle.get(factor, False), -1, np.nan_to_num(self._column(factor), nan=-1)).astype(int)

    def _factor(self, name: str) -> Factor:
        self._column(name)
        return self._factors[name]

    @quiet()  # each is read again
    def _column(self, name: str) -> Floats:
        """An input's values, or a factor's codes, with NaN for a gap."""
        if name not in self._columns and name in self._factor_names:
            is_given = ~missing_levels(self._table[name])
            self._factors[name] = self._read(given := self._table[is_given], name)
            self._columns[name] = np.full(len(is_given), np.nan)
            self._columns[name][is_given] = self._factors[name].encode(given, name)
        elif name not in self._columns:
            self._columns[name] = numbers_or_gaps(self._table, name, "input")
        return self._columns[name]


def _log_chance(count: int, special: int, rows: int) -> float:
    """That so many rows, drawn at random, are all among some special ones."""
    return _log_ways(special, count) - _log_ways(rows, count)


def _log_ways(total: int, chosen: int) -> float:
    return float(-np.log(total + 1) - betaln(total - chosen + 1, chosen + 1))
