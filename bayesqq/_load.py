"""Opening a saved fit."""

import os

from bayesqq._errors import InputError
from bayesqq._fit import Fit, restore_fit
from bayesqq._model import restore_model
from bayesqq._storage import netcdf


def load(path: str | os.PathLike[str]) -> Fit:
    """The fit that `Fit.save` wrote. No code in the file is run, and no engine is needed to predict with it."""
    try:
        record = netcdf.read(path)
        return restore_fit(restore_model(record), record)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise netcdf.damaged(path, error) from None
