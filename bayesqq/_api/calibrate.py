"""`qq.calibrate`: from the runs and the measurements to a calibration."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesqq import _checks as checks
from bayesqq._api.calibration import Calibration
from bayesqq._api.curve_calibration import CurveCalibration
from bayesqq._api.curve_fit import CurveFit
from bayesqq._api.curve_model import PrincipalModel
from bayesqq._api.fit import Fit
from bayesqq._api.model import Model
from bayesqq._api.one_call import with_defaults
from bayesqq._calibration.curves import FieldCurves
from bayesqq._calibration.findings import findings
from bayesqq._calibration.held import Held, held_draw
from bayesqq._calibration.posterior import calibrated
from bayesqq._calibration.study import Study
from bayesqq._calibration.system import System
from bayesqq._errors import InputError, quiet, warn
from bayesqq._inference.sampler import Plan
from bayesqq._model.draws import Draws
from bayesqq._parallel import one_thread
from bayesqq._stan.engines import choose_engine
from bayesqq._table import Curve, as_table, matching_columns
from bayesqq._types import Seed


def calibrate(
    runs: Any,
    field: Any,
    response: str | Sequence[str] | Curve,
    *,
    parameters: Mapping[str, Any],
    discrepancy: bool = True,
    noise_sd: float | Mapping[str, float] | None = None,
    ignore: str | Sequence[str] | None = None,
    seed: Seed = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int = 150,
    budget: float = 600,
    target_accept: float = 0.85,
    progress: bool | None = None,
    n_jobs: int | None = None,
    **options: Any,
) -> "Calibration":
    """Tune a simulator to measurements, and predict the real system (Kennedy and O'Hagan, 2001).

    Args:
        runs: the simulator's runs, as a DataFrame or the path of a table.
        field: the measurements, with the same columns but for the parameters. A setting may be repeated.
        response: the column that both have, a list of them, or a `Curve`. With several, a row may lack some.
        parameters: the prior of each column whose real value is unknown: a distribution of SciPy's, a list of a
            factor's levels, a dict of chances, or a fixed value.
        discrepancy: whether the simulator may be wrong by a smooth function, even at the true parameters.
        noise_sd: the measurements' standard deviation, if it is known. A dict gives it by response.
        ignore: columns of either table to leave out.
        seed: makes it repeatable.
        chains, draws, warmup, budget, target_accept, progress, n_jobs: as in `Model.sample`.
        **options: any option of `Model`, for the emulator of the runs. The defaults are those of `fit`, except that
            transform="none". The discrepancy and the noise add on the transform's scale.

    Returns:
        The calibration.

    Examples:
        >>> import numpy as np, scipy.stats, bayesqq as qq
        >>> runs = qq.designs.run_sheet({"x": (0, 1), "rate": (1, 3)}, {}, runs=20, seed=1)
        >>> runs["y"] = np.exp(-runs["rate"] * runs["x"])
        >>> x = np.linspace(0, 1, 6)
        >>> field, prior = {"x": x, "y": np.exp(-2 * x)}, {"rate": scipy.stats.uniform(1, 2)}
        >>> tuned = qq.calibrate(runs, field, "y", parameters=prior, discrepancy=False, noise_sd=0.01, seed=1)
        >>> round(float(tuned.parameters["rate"].mean()), 1)
        2.0
    """
    allowed = [*inspect.signature(Model).parameters, *inspect.signature(calibrate).parameters]
    for name in options.keys() - set(allowed[2:]):
        raise InputError(
            f"Write the option {name!r} as {checks.choice('An option of calibrate', name, allowed[2:])!r}."
        )
    plan, rng = Plan.read(chains, draws, warmup, budget, target_accept, n_jobs), checks.generator(seed)
    model, spare = emulator_model(runs, response, options | {"ignore": ignore})
    asked = parameters, discrepancy, noise_sd, spare, model._options.missing != "error"
    curves = FieldCurves.read(model._problem, field, *asked) if isinstance(response, Curve) else None
    study = curves.study if curves else Study.read(model._problem, field, *asked)
    emulator, kind = model.sample(rng, method="quick", progress=progress), choose_engine(model._options.engine)
    problem, parts = model._problem, list(dict.fromkeys(emulator.parts.values()))
    with one_thread(), kind.session():
        held = Held([part._problem for part in parts], [_held_draw(part, study, rng) for part in parts])
        if curves and isinstance(emulator, CurveFit):
            problem, (study, leftover) = emulator._of_components, curves.projected(emulator._basis)
        system = System(problem, held, study)
        inference = calibrated(system, kind, plan, rng, progress)
        found = findings(system, inference.draws)
    inference.warn_of_failures()
    for check in (check for check in found if check.verdict == "note"):
        warn(check.text)
    inference = replace(inference, checks=[*inference.checks, *found])
    return (
        CurveCalibration(emulator, system, inference, leftover) if curves else Calibration(emulator, system, inference)
    )


def emulator_model(runs: Any, response: Any, options: dict[str, Any]) -> tuple[Model, list[str]]:
    """With the columns that the field may have, and that it does not use."""
    ignored = checks.names(options["ignore"])
    with quiet():  # the model will speak of this table
        expected = response._some_names() if isinstance(response, Curve) else checks.names(response)
        table = as_table(runs, expected, [], sheet=options.get("sheet"), keep_others=True)
    own = {"ignore": [name for name in ignored if matching_columns(table, name)]}
    options = with_defaults({"transform": "none", "approximation": "none"} | options | own)
    kind = PrincipalModel if isinstance(response, Curve) else Model
    return kind(runs, response, **options), [*map(str, table.columns), *ignored]


def _held_draw(fit: Fit, study: Study, rng: np.random.Generator) -> Draws:
    return held_draw(fit._analysis.emulator, fit._inference.warm_starts[0].at_mode(), study, rng)
