"""What must not change a result, and what every parameter value must give."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from tables import (
    CASES,
    GRADES,
    NOISY,
    POLISHED,
    ROUNDING,
    SAME_MODE,
    SETTLED,
    assert_same_density,
    assert_same_mode,
    at_parameters,
    mixed_model,
    mixed_table,
)

import bayesqq as qq
from bayesqq._model.fixed import Fixed
from bayesqq._model.levels.unrestricted import angles
from bayesqq._program import Density, Target
from bayesqq._stan.engines import ENGINES

NEW = mixed_table(8, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])


@cache
def reference(method, correlation):
    fit = getattr(mixed_model(NOISY, noise="estimate", correlation=correlation), method)(seed=1)
    return fit, fit.standard_errors()


@settings(max_examples=3)
@given(st.permutations(range(24)), st.permutations(GRADES), st.floats(-9, 9), st.floats(-12, 12))
@pytest.mark.parametrize(("method", "correlation"), [("map", "UC"), ("map", "MC"), ("map", "latent"), ("mle", "EC")])
def test_order_and_units_change_nothing(method, correlation, rows, levels, x_power, y_power):
    def in_other_units(table):
        return table.assign(x=(table["x"] - 40) * 10**x_power, y=(table["y"] + 100) * 10**y_power)

    def changed(table):
        return in_other_units(table).assign(grade=pd.Categorical(table["grade"].astype(str), levels)).iloc[:, ::-1]

    (expected, errors), options = reference(method, correlation), {"noise": "estimate", "correlation": correlation}
    assert_same_density(mixed_model(in_other_units(NOISY.iloc[rows]), **options), expected.model)

    roles = {"quantitative": ["w", "x"], "qualitative": ["kind", "grade"]}
    fit = getattr(mixed_model(changed(NOISY.iloc[rows]), **options, **roles), method)(seed=2)
    held = expected.model.mle(fixed=at_parameters(fit, 10**x_power, 10**y_power), starts=1)
    predicted = fit.predict(changed(NEW)) / 10**y_power - [100, 0, 100, 100]
    assert predicted.to_numpy() == pytest.approx(held.predict(NEW).to_numpy(), rel=ROUNDING)
    assert fit.log_likelihood + 24 * y_power * np.log(10) == pytest.approx(held.log_likelihood, abs=ROUNDING)

    # Priors that depend on the order of the levels show only here, and move the mode by a fraction of its error.
    assert_same_mode(held, errors, POLISHED if method == "map" else SETTLED)
    if method == "mle":
        assert held.log_likelihood == pytest.approx(expected.log_likelihood, abs=SAME_MODE)


@pytest.mark.slow
def test_the_default_prior_treats_every_pair_of_levels_alike():
    prior = mixed_model(qualitative=["grade"]).sample_prior(draws=1500, seed=1)
    pairs = prior["correlation_grade"].to_numpy()[0][:, *np.tril_indices(4, -1)]
    # c + (1 - c) Omega has the mean of c, which is Beta(1/2, 1).
    assert pairs.mean(axis=0) == pytest.approx(1 / 3, abs=0.05)
    assert np.ptp(pairs.std(axis=0)) < 0.05


@cache
def program(case):
    target = Target(mixed_model(**CASES[case], jitter=1e-4)._problem, Density.POSTERIOR, Fixed())
    return target, ENGINES["embedded"](target.program)


FORMS = ["default", "conjugate", "exchangeable", "multiplicative", "groups", "toeplitz", "autoregressive"]


@settings(max_examples=20)
@given(st.data())
@pytest.mark.parametrize("case", [*FORMS, "ordinal", "ordinal given", "low rank", "latent", "joint"])
def test_every_level_correlation_is_positive_definite_with_a_unit_diagonal(case, data):
    target, stan = program(case)
    raw = data.draw(arrays(float, len(target.names), elements=st.floats(-2, 2).map(lambda x: x + 0.01), unique=True))
    output = stan.variables(raw[None])
    for k, term in enumerate(target.problem.terms, 1):
        matrix = output[f"correlation_{k}"].reshape(len(term.cells), -1)
        assert matrix == pytest.approx(matrix.T)
        assert matrix.diagonal() == pytest.approx(1)
        assert np.linalg.eigvalsh(matrix)[0] > -1e-14


@given(arrays(float, (4, 4), elements=st.floats(0.2, 2.9)))
def test_the_reported_angles_are_those_of_zhous_equation_7(theta):
    root = np.zeros((4, 4))
    for r in range(4):
        for s in range(r + 1):
            root[r, s] = np.sin(theta[r, :s]).prod() * (np.cos(theta[r, s]) if s < r else 1)
    assert angles(root @ root.T) == pytest.approx(np.tril(theta, -1), abs=1e-6)


def test_the_structured_correlations_have_their_patterns():
    def fitted(form):
        return mixed_model(correlation={"grade": form}).map(seed=1, starts=1).correlation("grade").to_numpy()

    lag, off = np.abs(np.subtract.outer(range(4), range(4))), ~np.eye(4, dtype=bool)
    T = fitted("autoregressive")
    assert pytest.approx(T[0, 1] ** lag) == T
    T = fitted("toeplitz")
    assert pytest.approx(T[0][lag]) == T
    T = fitted(qq.Ordinal([1, 2, 4, 8]))
    assert pytest.approx(T[0, 1] ** np.subtract.outer([1, 2, 4, 8], [1, 2, 4, 8]) ** 2) == T
    T = fitted("MC")
    assert T[0, 1] * T[2, 3] == pytest.approx(T[0, 2] * T[1, 3])
    assert np.ptp(fitted("EC")[off]) < 1e-12
    T = fitted(qq.Groups([["low", "top"], ["mid", "high"]]))
    assert np.ptp(T[np.ix_([0, 3], [1, 2])]) < 1e-12
