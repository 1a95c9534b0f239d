"""A model and a fit that are made of independent parts. Several responses and curves both build on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesqq._analysis.arviz_groups import portable
from bayesqq._analysis.combined import combined_inference, equally_long, side_by_side, stacked
from bayesqq._api.fit import OUTCOMES, Fit
from bayesqq._api.model import Model, restore_model
from bayesqq._errors import quiet
from bayesqq._model.defaults import specify
from bayesqq._model.options import Options
from bayesqq._model.problem import Problem
from bayesqq._storage import records
from bayesqq._table import Runs

PARTS = "parts"  # in a record
_OF_PARAMETERS = ("posterior", "prior")  # among ArviZ's groups


class CombinedModel(Model):
    """Its own problem holds the runs and reads new tables, and is never fitted."""

    def stan_code(self) -> str:
        """That of the first part."""
        return self._first().stan_code()

    def stan_data(self) -> dict[str, Any]:
        """That of the first part."""
        return self._first().stan_data()

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_model, (records.pack_model(self._options, self._problem), type(self))

    def _first(self) -> Model:
        raise NotImplementedError

    def _of_columns(self, options: Options, table: pd.DataFrame, names: Sequence[str]) -> Model:
        """An ordinary model of these responses, with the same inputs and levels."""
        schema = self._problem.schema.of_responses(names)
        options = replace(options, response=names[0] if len(names) == 1 else list(names), missing="drop")
        with quiet():
            runs = Runs.of(schema, table)
            model = Model._assembled(options, Problem.of(specify(options, runs), runs))
        model._source = self._source
        return model


class CombinedFit(Fit):
    def __init__(self, model: Model, parts: Mapping[str, Fit]) -> None:
        self._parts = dict(parts)
        inference = combined_inference({name: part._inference for name, part in parts.items()})
        super().__init__(model, inference, next(iter(parts.values()))._arguments)

    @property
    def parts(self) -> dict[str, Fit]:
        return dict(self._parts)

    @property
    def jitter(self) -> float:
        return max(part.jitter for part in self._parts.values())

    def variance_shares(self) -> pd.Series:
        """The mean of the parts' shares."""
        shares = pd.concat([part.variance_shares() for part in self._parts.values()], axis=1)
        return shares.fillna(0).mean(axis=1).rename("share")

    def outliers(self) -> pd.DataFrame:
        table = stacked({name: part.outliers() for name, part in self._kept.items()})
        return table[["response", *table.columns.drop("response")]]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._contents(self._kept), {"_outcomes": self._outcomes}

    @cached_property
    def _kept(self) -> dict[str, Fit]:
        """The parts as they are checked and saved."""
        return self._parts

    def _contents(self, parts: Mapping[str, Fit]) -> tuple[Any, ...]:
        """The arguments that make it again."""
        return self._model, parts

    def _unchecked(self) -> Self:
        return type(self)(*self._contents({name: part._unchecked() for name, part in self._parts.items()}))

    def _warned(self) -> Self:
        """The parts are fitted quietly, so that a warning can name the one that failed."""
        self._inference.warn_of_failures()
        return self

    def _record(self) -> records.Record:
        return records.joined(
            records.pack_model(self._model._options, self._problem),
            ({PARTS: list(self._parts)}, {}),
            *(records.nested(f"{PARTS}_{k}", part._record()) for k, part in enumerate(self._kept.values())),
            *([records.nested(OUTCOMES, self._outcomes._record())] if self._outcomes else []),
        )

    def _groups(self, rng: np.random.Generator, most_pointwise: int, brief: bool = False) -> dict[str, xr.Dataset]:
        share = most_pointwise // len(self._parts)
        return self._joined({name: part._groups(rng, share, brief) for name, part in self._parts.items()})

    def _prior_groups(self, rng: np.random.Generator, brief: bool) -> dict[str, xr.Dataset]:
        return self._joined({name: part._prior_groups(rng, brief) for name, part in self._parts.items()})

    def _joined(self, groups: Mapping[str, Mapping[str, xr.Dataset]]) -> dict[str, xr.Dataset]:
        """The groups that every part has. Their runs follow each other, in one variable."""
        joined = {}
        for group in next(iter(groups.values())):
            if len(each := {name: own[group] for name, own in groups.items() if group in own}) < len(groups):
                continue
            if group == "sample_stats":
                joined[group] = _worst_statistics(list(each.values()))
            elif group in _OF_PARAMETERS:
                joined[group] = portable(side_by_side(each))
            else:
                runs = [self._own_runs(*item, group == "constant_data") for item in each.items()]
                whole = xr.concat(equally_long(runs), "run", join="outer")
                joined[group] = portable(whole.assign_coords(run=np.arange(whole.sizes["run"])))
        return joined

    def _own_runs(self, name: str, group: xr.Dataset, is_of_settings: bool) -> xr.Dataset:
        group = group.isel(run=self._parts[name]._problem.runs.response == 0)
        if is_of_settings:
            return group.assign(response=("run", np.full(group.sizes["run"], name)))
        return group.rename(dict.fromkeys(group, "value"))


def _worst_statistics(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """As for one sampler: log densities and energies add up, and a draw diverged if any part's did."""
    whole = xr.concat(equally_long(parts), "part")
    return whole.max("part").assign({name: whole[name].sum("part") for name in ("lp", "energy") if name in whole})
