"""Orthogonal fractions of a factorial design, for any mixture of level counts.

A factor with p^e levels, p prime, is e digits in base p, and any other factor is a product of such factors.
In a fraction of p^k runs each digit is a linear form, modulo p, in the k digits of the run's number. A set
of factors whose forms are linearly dependent is a *word*: their effects are aliased. The fraction is
orthogonal when no word is shorter than three, and the fewer short words the better. The fractions of
different primes are crossed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, product
from math import gcd, lcm, prod

import numpy as np

from bayesqq._checks import whole
from bayesqq._errors import InputError
from bayesqq._types import Floats, Ints

_BEAM_WIDTH = 8


def factorial(levels: Iterable[int], runs: int | None = None) -> Ints:
    """A full factorial or an orthogonal fraction, as level codes from zero, of shape (runs, factors).

    Every pair of factors shows all its pairs of levels equally often. The design is the largest regular
    fraction whose size divides `runs`, repeated to fill them.

    Args:
        levels: the number of levels of each factor.
        runs: the number of rows. The default is one for each level combination.
    """
    if not isinstance(levels, Iterable):
        raise InputError(f"levels must list the number of levels of each factor, such as [2, 3], not {levels!r}.")
    counts = [whole("Each of levels", count) for count in levels]
    runs = prod(counts) if runs is None else whole("runs", runs)
    codes = _orthogonal_array(counts, runs)
    if codes is None:
        raise InputError(
            f"No regular orthogonal fraction of factors with {counts} levels was found in runs={runs}. "
            f"The next size that has one is {_next_size(counts, runs)}."
        )
    return codes


def _next_size(levels: list[int], runs: int) -> int:
    step = lcm(*levels, *(first * second for first, second in combinations(levels, 2)))
    size = (runs // step + 1) * step
    while _orthogonal_array(levels, size) is None:
        size += step
    return size


def _full_factorial(levels: list[int]) -> Ints:
    """Every level combination, as codes from zero. The last factor changes fastest."""
    return np.array(list(product(*map(range, levels))), dtype=int).reshape(prod(levels), len(levels))


def _orthogonal_array(levels: list[int], runs: int) -> Ints | None:
    size = gcd(runs, prod(levels))
    if size == prod(levels):
        return np.tile(_full_factorial(levels), (runs // size, 1))
    codes = np.zeros((1, len(levels)), dtype=int)
    for prime in sorted({prime for count in levels for prime in _primes_of(count)}):
        digits = [_primes_of(count).count(prime) for count in levels]
        part = _prime_fraction(prime, digits, _primes_of(size).count(prime))
        if part is None:
            return None
        codes = (codes[:, None] * prime ** np.array(digits) + part).reshape(-1, len(levels))
    return np.tile(codes, (runs // size, 1))


def _primes_of(number: int) -> list[int]:
    """The prime factors, each as often as it divides the number."""
    for divisor in range(2, number + 1):
        if number % divisor == 0:
            return [divisor, *_primes_of(number // divisor)]
    return []


@dataclass(frozen=True)
class _Fraction:
    """A fraction under construction."""

    forms: list[Ints]  # for each factor so far, one row of coefficients a digit
    sums: Floats  # [n, form]: how many interactions of n factors have that form

    @property
    def words(self) -> tuple[float, ...]:
        """The number of words of each length, from one up."""
        return tuple(self.sums[1:, 0])


def _prime_fraction(prime: int, digits: list[int], run_digits: int) -> Ints | None:
    """Find the forms by a beam search over the factors, largest first, that prefers few short words."""
    space = _Forms(prime, run_digits)
    empty = np.zeros((len(digits) + 1, len(space.forms)))
    empty[0, 0] = 1
    beam = [_Fraction([], empty)]
    order = sorted(np.flatnonzero(digits), key=lambda factor: -digits[factor])
    for factor in order:
        grown = {new.words: new for old in beam for new in space.extensions(old, digits[factor])}
        beam = [grown[words] for words in sorted(grown)[:_BEAM_WIDTH]]
    if not beam:
        return None
    codes = np.zeros((len(space.forms), len(digits)), dtype=int)
    for factor, forms in zip(order, beam[0].forms, strict=True):
        codes[:, factor] = (space.forms @ forms.T % prime) @ prime ** np.arange(len(forms))
    return codes


class _Forms:
    """The linear forms in `run_digits` digits, modulo a prime. They are also the digits of the runs."""

    def __init__(self, prime: int, run_digits: int) -> None:
        self.prime = prime
        self.forms = _full_factorial([prime] * run_digits)
        self.place_values = prime ** np.arange(run_digits)[::-1]

    def extensions(self, fraction: _Fraction, digits: int) -> list[_Fraction]:
        """The most promising ways to add a factor and stay orthogonal."""
        # A choice is the forms of the digits so far, and the sums shifted by all that those forms span.
        choices: list[tuple[list[int], Floats]] = [([], fraction.sums)]
        for _ in range(digits):
            choices = [
                ([*chosen, form], sums + self._shifted(sums, form))
                for chosen, sums in choices
                for form in self._best_forms(sums)
            ]
            choices = sorted(choices, key=lambda choice: tuple(choice[1][:, 0]))[:_BEAM_WIDTH]
        extended = []
        for chosen, sums in choices:
            grown = fraction.sums.copy()
            grown[1:] += (sums - fraction.sums)[:-1]
            extended.append(_Fraction([*fraction.forms, self.forms[chosen]], grown))
        return extended

    def _best_forms(self, sums: Floats) -> Ints:
        """The forms that add the fewest short words, leaving out those that a main effect holds."""
        free = np.flatnonzero(sums[:2].sum(axis=0) == 0)
        _, first = np.unique(sums[:, free].T, axis=0, return_index=True)
        tied = np.delete(free, first)[::-1]  # alternatives, in case the first of a pattern is a dead end
        return np.append(free[first], tied)[:_BEAM_WIDTH]

    def _shifted(self, sums: Floats, form: int) -> Floats:
        """The sums after adding each non-zero multiple of a form."""
        shifted = np.zeros_like(sums)
        for multiple in range(1, self.prime):
            shifted += sums[:, (self.forms + multiple * self.forms[form]) % self.prime @ self.place_values]
        return shifted
