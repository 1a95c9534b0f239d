"""The table of a fit's parameters, and the choice of some of its rows."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from bayesqq import _arviz
from bayesqq import _checks as checks
from bayesqq._model.parameters import flat_parameters

POSITIVE = ("roughness", "variance", "noise_variance", "nugget_variance", "main_share")


def family(name: str) -> str:
    """Such as "roughness", for "roughness[x]"."""
    return name.partition("[")[0]


def chosen_parameters(wanted: Any, names: Iterable[str]) -> list[str]:
    """Those of `names` that are wanted, singly or by family."""
    families = {name: family(name) for name in names}
    known = dict.fromkeys([*families.values(), *families])
    choices = [checks.choice("parameters", name, known) for name in checks.names(wanted)]
    return [name for choice in choices for name in families if choice in (name, families[name])]


def summary_table(parameters: xr.Dataset, level: float, *, with_mixing: bool) -> pd.DataFrame:
    flat = flat_parameters(parameters)
    if "chain" not in parameters.dims:
        return flat.iloc[0].to_frame("estimate").rename_axis("parameter")
    tail = (1 - level) / 2
    table = pd.DataFrame(
        {"mean": flat.mean(), "sd": flat.std(), "lower": flat.quantile(tail), "upper": flat.quantile(1 - tail)}
    )
    moving = flat.loc[:, flat.nunique() > 1]
    if with_mixing and moving.shape[1]:
        # Ranks are all that these statistics see, and ArviZ takes a tiny range for a constant.
        standard = ((moving - moving.mean()) / moving.std()).to_numpy()
        rhat, bulk, tail_ess = _arviz.mixing(standard.reshape(parameters.sizes["chain"], -1, moving.shape[1]))
        mixing = {"r_hat": rhat, "ess_bulk": bulk.round(), "ess_tail": tail_ess.round()}
        table = table.join(pd.DataFrame(mixing, index=moving.columns))
    return table.rename_axis("parameter")
