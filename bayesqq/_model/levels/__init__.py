"""The forms that a factor's level correlation matrix can take.

Each writes its own fragment of the Stan program, with "#" for the factor's number. To add one, write its class, list
it in `FORMS`, and write its matrix in stan/functions/level_correlations.stan.
"""

from typing import Any

import pandas as pd

from bayesqq import _checks as checks
from bayesqq._model.levels.descriptors import Descriptors
from bayesqq._model.levels.form import Form, Given
from bayesqq._model.levels.latent import ExchangeableLatent, Latent, LowRank
from bayesqq._model.levels.ordered import Autoregressive, Ordinal, Toeplitz
from bayesqq._model.levels.profiled import Profiled
from bayesqq._model.levels.structured import Exchangeable, ExchangeableRuns, Groups, Multiplicative
from bayesqq._model.levels.term import Term
from bayesqq._model.levels.uncertain import SampledLatent, UncertainLatent
from bayesqq._model.levels.unrestricted import CommonPlusLKJ, HierarchicalLKJ, Positive, Unrestricted

__all__ = [
    "CommonPlusLKJ",
    "Descriptors",
    "Exchangeable",
    "ExchangeableLatent",
    "ExchangeableRuns",
    "Form",
    "Given",
    "Groups",
    "HierarchicalLKJ",
    "Latent",
    "LowRank",
    "Ordinal",
    "Profiled",
    "SampledLatent",
    "Term",
    "UncertainLatent",
    "Unrestricted",
    "resolve_form",
    "spelled_form",
]

_NAMED: list[Form] = [HierarchicalLKJ(), Exchangeable(), Multiplicative(), Toeplitz(), Autoregressive(), Ordinal()]
FORMS = {form.name: form for form in [*_NAMED, Positive(), LowRank(), Latent()]}
_SHORT_NAMES = {
    "UC": "unrestricted",
    "EC": "exchangeable",
    "MC": "multiplicative",
    "AR1": "autoregressive",
    "auto": "unrestricted",
}


def spelled_form(correlation: Any) -> str | Form:
    if isinstance(correlation, pd.DataFrame):
        return Descriptors(correlation)
    also = "qq.Descriptors, qq.Groups, qq.Ordinal, qq.LowRank or qq.Latent"
    return (
        correlation
        if isinstance(correlation, Form)
        else checks.choice("correlation", correlation, [*FORMS, *_SHORT_NAMES], also)
    )


def resolve_form(correlation: Any) -> Form:
    form = spelled_form(correlation)
    return FORMS[_SHORT_NAMES.get(form, form)] if isinstance(form, str) else form
