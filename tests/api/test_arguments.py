"""The names of the ways to fit, and options that do nothing."""

import re
import warnings

import pytest
from tables import NOISY, mixed_model

import bayesqq as qq


@pytest.mark.parametrize("method", ["nuts", "sample", "NUTS", "quick", "laplace", "map", "mle"])
def test_every_method_that_a_fit_reports_is_accepted(method):
    options = {"nuts": {"draws": 5, "warmup": 5, "chains": 1}, "quick": {"draws": 5}, "laplace": {"draws": 5}}
    name = method.lower().replace("sample", "nuts")
    fit = qq.fit(
        NOISY[["x", "y"]], "y", structure="product", noise="estimate", method=method, seed=1, **options.get(name, {})
    )
    assert fit.method == name
    assert name not in options or fit.model.sample(seed=1, method=method, **options[name]).method == name


def small(**options):
    return qq.Model(NOISY[["x", "y"]], "y", **({"noise": "estimate"} | options))


@pytest.mark.parametrize(
    ("call", "idle"),
    [
        (lambda: qq.fit(NOISY[["x", "y"]], "y", target_accept=0.99, chains=2), ["chains", "target_accept"]),
        (lambda: qq.fit(NOISY[["x", "y"]], "y", method="mle", priors=qq.Priors(), starts=1), ["priors"]),
        (
            lambda: qq.sklearn.MixedGPRegressor(method="mle", priors=qq.Priors()).fit(NOISY[["x"]], NOISY["y"]),
            ["priors"],
        ),
        (lambda: small().sample(method="Laplace", chains=4, warmup=9, n_jobs=1), ["chains", "warmup", "n_jobs"]),
        (lambda: small().sample(draws=5, warmup=5, budget=1), ["budget"]),
        (lambda: small(approximation="vecchia").map(starts=2), ["starts"]),
        (lambda: small(correlation="EC", structure="joint"), ["correlation", "structure='joint'"]),
        (lambda: small(mean="0", priors=qq.Priors(beta=qq.ConjugateNormal(0, 1))), ["Priors(beta=...)"]),
        (lambda: mixed_model(quantitative=[], kernel="matern32"), ["kernel"]),
        (lambda: small().map().score(noise=False), ["noise=False"]),
        (lambda: small().map().optimum(probability=0.9), ["probability"]),
        (lambda: small().map().suggest(level=0.5), ["level"]),
        (lambda: small().sample(method="quick", draws=5).kfold(2), []),
        (lambda: small().sample(draws=5, warmup=5, chains=2).kfold(2), []),
    ],
)
def test_an_option_that_does_nothing_warns(call, idle):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert re.findall(r"`([^`]*)` does nothing", " ".join(str(each.message) for each in caught)) == idle
