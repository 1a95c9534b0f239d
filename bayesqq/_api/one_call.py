"""`qq.fit`: from a table to a fit in one call."""

import inspect
from collections.abc import Sequence
from typing import Any

from bayesqq import _checks as checks
from bayesqq._api.arguments import method_name
from bayesqq._api.curve_model import CurveModel
from bayesqq._api.fit import Fit
from bayesqq._api.model import Model
from bayesqq._api.separate import SeparateModel
from bayesqq._errors import InputError
from bayesqq._model.options import are_joint
from bayesqq._region.region import Region
from bayesqq._table import Curve
from bayesqq._types import Seed


def fit(
    data: Any, response: str | Sequence[str] | Curve, *, method: str = "quick", seed: Seed = None, **options: Any
) -> Fit:
    """Fit the adaptive structure to a table of runs. Print the fit to see what it learned, and how well it predicts.

    Args:
        data: a DataFrame, or the path of a table.
        response: the column to emulate, or a `Curve`. Of a list of columns each is fitted alone, and borrows from
            another that has more runs only where that predicts it better.
        method: "quick" for an approximate posterior, "nuts" or "sample" for the full one, "laplace", "map" or "mle".
        seed: makes the fit repeatable.
        **options: any option of `Model`, such as `noise`, `limits` and `ignore`, or of the method, such as `draws`.
            Three defaults differ from a `Model`'s: structure="adaptive", log="auto", and region=qq.Region(), which
            finds what the runs make plain.

    Returns:
        The fit.

    Examples:
        >>> import bayesqq as qq
        >>> example = qq.examples.zhou_cosines(seed=1)
        >>> fit = qq.fit(example.train, "y", seed=1)
        >>> bool(fit.score(example.test)["nse"] > 0.99)
        True
    """
    method = method_name(method)
    of_model = [*inspect.signature(Model).parameters][2:]
    of_method = inspect.signature(Model.map if method in ("map", "mle") else Model.sample).parameters
    for name in options.keys() - {*of_model, *of_method}:
        spelled = checks.choice(f"An option of fit with method={method!r}", name, [*of_model, *list(of_method)[1:]])
        raise InputError(f"Write the option {name!r} as {spelled!r}.")
    arguments = {name: options.pop(name) for name in list(options) if name not in of_model}
    return model_of(data, response, with_defaults(options))._fit_by(method, seed, **arguments)


def model_of(data: Any, response: Any, options: dict[str, Any]) -> Model:
    """Of the kind that `fit` chooses."""
    if isinstance(response, Curve):
        return CurveModel(data, response, **options)
    is_separate = len(checks.names(response)) > 1 and not are_joint(options)
    return (SeparateModel if is_separate else Model)(data, response, **options)


def with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Those in which `fit` differs from a `Model`."""
    region = Region() if options.get("region") is None else options["region"]
    return {"structure": "adaptive", "log": "auto"} | options | {"region": region}
