"""A regular fraction for one prime p, found by a beam search.

A factor with p^e levels is e digits in base p. In a fraction of p^k runs each digit is a linear form, modulo p,
in the k digits of the run's number. A set of factors whose forms are linearly dependent is a *word*: their
effects are aliased. The fraction is orthogonal when no word is shorter than three, and the fewer short words
the better.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from bayesqq._types import Flags, Floats, Ints

_BEAM_WIDTH = 8


def full_factorial(levels: list[int]) -> Ints:
    """Every level combination, as codes from zero. The last factor changes fastest."""
    combinations = prod(levels)
    return np.arange(combinations)[:, None] // (combinations // np.cumprod(levels, dtype=int)) % np.array(levels, int)


@dataclass(frozen=True)
class PrimeFraction:
    prime: int
    digits: list[int]  # of each factor
    is_shared: list[bool]  # whether the factor has digits in another prime too
    runs: Ints  # the digits of each run's number
    codes: Ints  # [run, factor]

    @property
    def block(self) -> int:
        """The fewest runs that can show all the levels of every factor."""
        return self.prime ** max(self.digits)

    def shifts(self, runs: Ints, step: int) -> Ints:
        """The runs plus each multiple of the run `step` in turn, digit by digit."""
        shifted = (self.runs[runs] + np.arange(self.prime)[:, None, None] * self.runs[step]) % self.prime
        return np.ravel_multi_index(
            tuple(shifted.reshape(-1, self.runs.shape[1]).T), (self.prime,) * self.runs.shape[1]
        )


def prime_fraction(
    prime: int, digits: list[int], is_shared: list[bool], run_digits: int, coupled: bool
) -> PrimeFraction | None:
    """Add the factors one by one, largest first, preferring few short words.

    If `coupled`, successive groups of p^e runs each show all the levels of a factor of e digits.
    """
    space = _Forms(prime, run_digits)
    empty = np.zeros((len(digits) + 1, len(space.forms)))
    empty[0, 0] = 1
    beam = [_Fraction([], empty)]
    order = sorted(np.flatnonzero(digits), key=lambda factor: -digits[factor])
    for factor in order:
        allowed = np.ones((digits[factor], len(space.forms)), dtype=bool)
        if coupled:
            allowed = space.coupling(digits[factor], max(digits) if is_shared[factor] else digits[factor])
        grown = {new.words: new for old in beam for new in space.extensions(old, allowed)}
        beam = [grown[words] for words in sorted(grown)[:_BEAM_WIDTH]]
    if not beam:
        return None
    codes = np.zeros((len(space.forms), len(digits)), dtype=int)
    for factor, forms in zip(order, beam[0].forms, strict=True):
        codes[:, factor] = (space.forms @ forms.T % prime) @ prime ** np.arange(len(forms))
    return PrimeFraction(prime, digits, is_shared, space.forms, codes)


@dataclass(frozen=True)
class _Fraction:
    """A fraction under construction."""

    forms: list[Ints]  # for each factor so far, one row of coefficients a digit
    sums: Floats  # [n, form]: how many interactions of n factors have that form

    @property
    def words(self) -> tuple[float, ...]:
        """The number of words of each length, from one up."""
        return tuple(self.sums[1:, 0])


class _Forms:
    """The linear forms in `run_digits` digits, modulo a prime. They are also the digits of the runs."""

    def __init__(self, prime: int, run_digits: int) -> None:
        self.prime = prime
        self.forms = full_factorial([prime] * run_digits)
        self.place_values = prime ** np.arange(run_digits)[::-1]

    def coupling(self, digits: int, last: int) -> Flags:
        """For a factor's i-th digit, the forms that take only the i-th from the end of a run's `last` digits."""
        return np.arange(len(self.forms)) % self.prime**last == self.prime ** np.arange(digits)[:, None]

    def extensions(self, fraction: _Fraction, allowed: Flags) -> list[_Fraction]:
        """The most promising ways to add a factor and stay orthogonal, given the forms allowed for each digit."""
        # A choice is the forms of the digits so far, and the sums shifted by all that those forms span.
        choices: list[tuple[list[int], Floats]] = [([], fraction.sums)]
        for candidates in allowed:
            choices = [
                ([*chosen, form], sums + self._shifted(sums, form))
                for chosen, sums in choices
                for form in self._best_forms(sums, candidates)
            ]
            choices = sorted(choices, key=lambda choice: tuple(choice[1][:, 0]))[:_BEAM_WIDTH]
        extended = []
        for chosen, sums in choices:
            grown = fraction.sums.copy()
            grown[1:] += (sums - fraction.sums)[:-1]
            extended.append(_Fraction([*fraction.forms, self.forms[chosen]], grown))
        return extended

    def _best_forms(self, sums: Floats, candidates: Flags) -> Ints:
        """The forms that add the fewest short words, leaving out those that a main effect holds."""
        free = np.flatnonzero(candidates & (sums[:2].sum(axis=0) == 0))
        _, first = np.unique(sums[:, free].T, axis=0, return_index=True)
        tied = np.delete(free, first)[::-1]  # alternatives, in case the first of a pattern is a dead end
        return np.append(free[first], tied)[:_BEAM_WIDTH]

    def _shifted(self, sums: Floats, form: int) -> Floats:
        """The sums after adding each non-zero multiple of a form."""
        shifted = np.zeros_like(sums)
        for multiple in range(1, self.prime):
            shifted += sums[:, (self.forms + multiple * self.forms[form]) % self.prime @ self.place_values]
        return shifted
