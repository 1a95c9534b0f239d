"""Opening a saved fit."""

import os
from typing import Any

from bayesqq._api.calibration import EMULATOR, restore_calibration
from bayesqq._api.fit import OUTCOMES, Fit, restore_fit
from bayesqq._api.model import restore_model
from bayesqq._errors import InputError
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
        return restore_calibration(_fit(inner), record) if (inner := records.inner(EMULATOR, record)) else _fit(record)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise netcdf.damaged(path, error) from None


def _fit(record: records.Record) -> Fit:
    outcomes = records.inner(OUTCOMES, record)
    return restore_fit(restore_model(record), record, _fit(outcomes) if outcomes else None)
