"""The largest models and requests that the package accepts. Each is checked before anything large is allocated."""

from bayesqq import _checks as checks
from bayesqq._errors import InputError

DENSE_POINTS = 6_000  # also the sites, or the level combinations, of a cross-array
CROSSED_POINTS = 100_000
APPROXIMATED_POINTS = 150_000
APPROXIMATED_VALUES = 2_500_000  # points, times inputs and components
PAIR_VALUES = 500_000_000  # pairs of points, times inputs and components
LEVELS = 500
POSITIONS = 10_000  # of a curve
PARAMETERS = 2_000  # not counting each point's own noise variance
TREND_VALUES = 250_000_000  # terms of the trend, times points
STARTS = 10_000
CHAINS = 1_000
DRAWS = 10_000_000  # of all chains together
DRAWN_VALUES = 250_000_000  # draws of the response, times rows


def count(option: str, value: object, most: int, *, least: int = 1, given: str = "") -> int:
    """A whole number within its limit. `given` says what the limit depends on."""
    number = checks.whole(option, value, least)
    if number > most:
        raise InputError(f"{option} is {number:,}, and the limit is {most:,}{given}. Ask for fewer.")
    return number


def chain_length(option: str, value: object, chains: int, *, least: int = 1) -> int:
    return count(option, value, DRAWS // chains, least=least, given=f" with chains={chains}")


def response_draws(value: object, rows: int) -> int:
    return count("draws", value, min(DRAWS, DRAWN_VALUES // max(rows, 1)), given=f" in one call for {rows:,} rows")


def too_many_levels(name: str, levels: int) -> InputError:
    return InputError(
        f"{name!r} has {levels:,} levels, and the limit is {LEVELS}. Merge levels, or fit {LEVELS} or fewer at a time. "
        "If it is no factor, take it out of `qualitative`, and name an identifier in `ignore` or a number in "
        "`quantitative`."
    )
