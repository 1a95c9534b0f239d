"""Opening a saved fit."""

import os
from typing import Any

from bayesqq._api.calibration import EMULATOR, restore_calibration
from bayesqq._api.combined import PARTS
from bayesqq._api.curve_calibration import restore_curve_calibration
from bayesqq._api.curve_fit import BASIS, CurveFit
from bayesqq._api.curve_model import CurveModel, PrincipalModel
from bayesqq._api.fit import OUTCOMES, Fit, restore_fit
from bayesqq._api.model import restore_model
from bayesqq._api.separate import SeparateFit, SeparateModel
from bayesqq._errors import InputError
from bayesqq._inference.inference import Check
from bayesqq._plain import from_plain
from bayesqq._storage import netcdf, records


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved fit or calibration. No code in the file is run, and no engine is needed to predict with it.

    Args:
        path: of a file that `Fit.save`, `Calibration.save` or the command line wrote.

    Returns:
        The `Fit` or the `Calibration`, which predicts as it did when it was saved.

    Examples:
        >>> import bayesqq as qq
        >>> qq.examples.qian().model().map(seed=1).save("fit.nc")
        >>> qq.load("fit.nc").method
        'map'
    """
    try:
        record = netcdf.read(path)
        if not (inner := records.inner(EMULATOR, record)):
            return _fit(record)
        emulator = _fit(inner)
        return (restore_curve_calibration if isinstance(emulator, CurveFit) else restore_calibration)(emulator, record)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise netcdf.damaged(path, error) from None


def _fit(record: records.Record) -> Fit:
    inner = records.inner(OUTCOMES, record)
    outcomes = _fit(inner) if inner else None
    if PARTS not in record[0]:
        return restore_fit(restore_model(record), record, outcomes)
    parts = {name: _fit(records.required(f"{PARTS}_{k}", record)) for k, name in enumerate(record[0][PARTS])}
    fit: Fit
    if own := records.inner(BASIS, record):
        basis, verdicts = from_plain(own[0]["basis"], own[1]), [Check(*each) for each in own[0]["verdicts"]]
        kind = PrincipalModel if own[0]["are_principal"] else CurveModel
        fit = CurveFit(restore_model(record, kind), parts, basis, verdicts, own[0]["hardest"])
    else:
        fit = SeparateFit(restore_model(record, SeparateModel), parts)
    fit._outcomes = outcomes
    return fit
