"""Standard errors and profile likelihoods, against the likelihood written out in full."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from tables import CASES, SETTLED, mixed_model, waves

import bayesqq as qq

X, Z = np.random.default_rng(0).uniform(0, 30, 70), np.arange(70) % 2
NAMES = ["roughness[x]", "variance", "noise_variance", "correlation_z[b, a]", "beta[Intercept]"]


def covariance(roughness, variance, noise, correlation):
    levels = np.where(Z[:, None] == Z, 1, correlation)
    return variance * levels * np.exp(-roughness * (X[:, None] - X) ** 2) + noise * np.eye(len(X))


Y = np.linalg.cholesky(covariance(0.2, 2, 0.1, 0.5)) @ np.random.default_rng(1).standard_normal(len(X))


def log_likelihood(values):
    return multivariate_normal(np.full(len(X), values[4]), covariance(*values[:4])).logpdf(Y)


@pytest.fixture(scope="module")
def mle(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "mle.nc"
    table = pd.DataFrame({"x": X, "z": np.array(["a", "b"])[Z], "y": Y})
    qq.Model(table, "y", noise="estimate").mle(seed=1, starts=3).save(path)
    return qq.load(path)


def test_standard_errors_are_those_of_the_observed_information(mle):
    table = mle.standard_errors().loc[NAMES]
    at, steps = table["estimate"].to_numpy(), np.diag(0.02 * table["se"])
    hessian = [
        [sum(s * t * log_likelihood(at + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4 for a in steps]
        for b in steps
    ]
    expected = np.sqrt(np.diag(steps @ np.linalg.inv(-np.array(hessian)) @ steps))
    assert table["se"].to_numpy() == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("k", range(4))
def test_a_profile_is_the_greatest_likelihood_at_each_value(mle, k):
    values, heights = qq.plots.profile_likelihood(mle, NAMES[k]).lines[0].get_data()
    others = np.delete(mle.summary()["estimate"][NAMES].to_numpy(), k)
    bounds = np.delete([(1e-3, 99)] * 3 + [(-1, 1), (-9, 9)], k, axis=0)
    assert max(heights[0], heights[-1]) < -1.92
    for j in (1, -2):
        found = minimize(lambda rest, j=j: -log_likelihood(np.insert(rest, k, values[j])), others, bounds=bounds)
        # The profile's climb and the fit's may both stop short.
        assert heights[j] == pytest.approx(-found.fun - mle.log_likelihood, abs=2 * SETTLED)


def test_an_idle_input_and_a_held_parameter_have_no_standard_error():
    """Each value of u meets every value of the idle input, with exactly the same response."""
    u, idle = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 1, 7), [0, 0.5, 1]))
    model = qq.Model({"u": u, "idle": idle, "y": np.sin(9 * u)}, "y", jitter=1e-6)
    table = model.mle(seed=1, fixed={"roughness": {"u": 30}}).standard_errors()
    assert table["note"][["roughness[u]", "roughness[idle]"]].tolist() == [
        "held fixed",
        "on a boundary, or not determined",
    ]
    assert table["se"].isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize("case", ["independent", "additive", "replicates", "two responses", "adaptive with noise"])
def test_every_kind_of_map_fit_is_found_again(case):
    table = mixed_model(**CASES[case]).map(seed=1, starts=1).standard_errors()
    assert "not at a maximum" not in set(table["note"])
    assert (table["se"] > 0).mean() > 0.7


def test_the_entries_of_a_singular_matrix_have_no_standard_error():
    """Three sines of one frequency are linearly dependent."""
    table = qq.Model(waves(3, np.linspace(0, 1, 7)), "y", qualitative=["z"], jitter=1e-6).mle(seed=1).standard_errors()
    assert table.filter(like="correlation", axis=0)["note"].str.contains("singular").tolist() == [True] * 3
