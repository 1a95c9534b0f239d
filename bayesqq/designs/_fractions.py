"""Orthogonal fractions of a factorial design, for any mixture of level counts.

A factor is a product of factors whose level counts are powers of primes. Each prime has a regular fraction of
its own, and those fractions are crossed.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import count
from math import gcd, isqrt, prod

import numpy as np

from bayesqq._checks import whole
from bayesqq._errors import InputError, listed
from bayesqq._types import Ints
from bayesqq.designs import _limits as limits
from bayesqq.designs._forms import PrimeFraction, full_factorial, prime_fraction

_HINT_WORK = 500_000  # the most that an error spends on a search for a size that works


def factorial(levels: Iterable[int], runs: int | None = None) -> Ints:
    """A full factorial or an orthogonal fraction.

    Every pair of factors shows all its pairs of levels equally often. The design is the largest regular
    fraction whose size divides `runs`, repeated to fill them.

    Args:
        levels: the number of levels of each factor.
        runs: the number of rows. The default is one for each level combination.

    Returns:
        Level codes from zero, of shape (runs, factors).
    """
    counts = level_counts(levels)
    combinations = prod(counts)
    runs = combinations if runs is None else whole("runs", runs)
    limits.check_size(runs, len(counts), "Pass a smaller `runs` for a fraction, or use fewer factors or levels.")
    is_full = runs % combinations == 0
    codes = full_factorial(counts) if is_full else crossed(prime_fractions(counts, runs), len(counts))
    return np.tile(codes, (runs // len(codes), 1))


def level_counts(levels: Iterable[int]) -> list[int]:
    if not isinstance(levels, Iterable):
        raise InputError(f"levels must list the number of levels of each factor, such as [2, 3], not {levels!r}.")
    counts = [whole("Each of levels", n) for n in limits.at_most(limits.FACTORS, levels, "factors in levels")]
    limits.check_size(max(counts, default=1), len(counts), "Each level needs a row, so use fewer levels.")
    return counts


def prime_fractions(levels: list[int], runs: int, *, coupled: bool = False) -> list[PrimeFraction]:
    """The parts of the largest regular fraction whose size divides `runs`."""
    family = _Family(levels, coupled)
    if runs % family.least_runs == 0:
        if not family.is_searchable(runs, limits.FRACTION_WORK):
            raise InputError(
                f"A fraction of {len(levels):,} factors in runs={runs:,} is too large to search for. For each prime "
                f"p in the levels, the limit is {limits.FRACTION_VALUES:,} on factors × runs, and "
                f"{limits.FRACTION_WORK:,} on p × factors² × runs. Ask for fewer runs, factors or levels."
            )
        if (parts := family.search(runs)) is not None:
            return parts
    kind = "marginally coupled" if coupled else "regular orthogonal"
    raise InputError(
        f"No {kind} fraction of factors with [{listed(levels, 20)}] levels was found in runs={runs}. "
        + family.advice(runs)
        + ' A run sheet with design="balanced" (--design) can have any size.'
    )


def crossed(parts: list[PrimeFraction], factors: int) -> Ints:
    """The level codes of every combination of the parts' runs. The last part changes fastest."""
    codes = np.zeros((1, factors), dtype=int)
    for part in parts:
        codes = (codes[:, None] * part.prime ** np.array(part.digits) + part.codes).reshape(-1, factors)
    return codes


class _Family:
    """The regular fractions of one factorial."""

    def __init__(self, levels: list[int], coupled: bool) -> None:
        self.levels, self.coupled = levels, coupled
        self.powers = {n: _prime_powers(n) for n in set(levels)}
        self.digits: dict[int, list[int]] = {}  # by prime, of the factors that have any
        for n in levels:
            for prime, digits in self.powers[n].items():
                self.digits.setdefault(prime, []).append(digits)
        self.least_runs = prod(self._least_runs(prime, digits) for prime, digits in self.digits.items())

    def search(self, runs: int) -> list[PrimeFraction] | None:
        parts, is_shared = [], [len(self.powers[n]) > 1 for n in self.levels]
        for prime, run_digits in sorted(self._run_digits(runs).items()):
            digits = [self.powers[n][prime] for n in self.levels]
            if (part := prime_fraction(prime, digits, is_shared, run_digits, self.coupled)) is None:
                return None
            parts.append(part)
        return parts

    def is_searchable(self, runs: int, most_work: int) -> bool:
        values = {prime: len(self.levels) * prime**digits for prime, digits in self._run_digits(runs).items()}
        return all(n <= limits.FRACTION_VALUES and p * len(self.digits[p]) * n <= most_work for p, n in values.items())

    def advice(self, runs: int) -> str:
        """The next size that has a fraction, or a bound on it where the search would be long."""
        size = (runs // self.least_runs + 1) * self.least_runs
        while size * len(self.levels) <= limits.VALUES:
            is_full = size % prod(self.levels) == 0
            if not is_full and not self.is_searchable(size, _HINT_WORK):
                return f"The next size that may have one is {size}."
            if is_full or self.search(size) is not None:
                return f"The next size that has one is {size}."
            size += self.least_runs
        return (
            f"The next needs at least {limits.spelled(size)} runs, and the limit is {limits.VALUES:,} values. "
            "Use fewer factors or levels."
        )

    def _run_digits(self, runs: int) -> Counter[int]:
        return _prime_powers(gcd(runs, prod(self.levels)))

    def _least_runs(self, prime: int, digits: list[int]) -> int:
        """A power of the prime with room for every main effect, and for all the pairs of levels of two factors."""
        needed = max(1 + sum(prime**d - 1 for d in digits), prime ** sum(sorted(digits)[-2:]))
        if self.coupled:
            needed = max(needed, prime * len(digits))
        return next(prime**k for k in count() if prime**k >= needed)


def _prime_powers(number: int) -> Counter[int]:
    """How often each prime divides the number."""
    for divisor in range(2, isqrt(number) + 1):
        if number % divisor == 0:
            return Counter([divisor]) + _prime_powers(number // divisor)
    return Counter([number] if number > 1 else [])
