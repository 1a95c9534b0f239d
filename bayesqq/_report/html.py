"""The templates' entry points. Everything that they show is escaped."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import pandas as pd

from bayesqq._errors import written
from bayesqq._inference.inference import Check

_CARD_ROWS = 24
_ESTIMATES = ("estimate", "mean", "observed", "predicted", "lower", "upper")


def card(
    title: str,
    description: Mapping[str, str],
    checks: Sequence[Check] = (),
    tables: Mapping[str, pd.DataFrame] | None = None,
    settings: Mapping[str, str] | None = None,
) -> str:
    parts = {"description": description, "checks": checks, "settings": settings, "tables": tables or {}}
    return render("card.html", title=title, most=_CARD_ROWS, **parts)


def estimate(row: pd.Series, span: float, least: int = 4) -> list[str]:
    """A prediction's mean and its interval's ends, with digits that tell them apart. `span` is the response's."""
    span = min(max(10 * (row["upper"] - row["lower"]), 1e-4 * span), span)
    return [written(row[name], span, least) for name in ("mean", "lower", "upper")]


def render(template: str, **values: Any) -> str:
    return str(_environment().get_template(template).render(**values))


@cache
def _environment() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("bayesqq._report")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cells"] = _cells
    return environment


def _cells(row: Mapping[Any, Any]) -> dict[Any, str]:
    """An estimate has enough digits to tell the ends of its interval apart."""
    spans = dict.fromkeys(_ESTIMATES, 10 * (row.get("upper", math.inf) - row.get("lower", 0)))
    return {
        name: str(x) if not isinstance(x, float) else "" if pd.isna(x) else written(x, spans.get(name, 0))
        for name, x in row.items()
    }
