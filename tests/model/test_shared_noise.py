"""Common random numbers, and the noise that the responses of one replication share."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm
from tables import LEAST_COVERAGE, strata

import bayesqq as qq
from bayesqq._cli import main
from bayesqq._model.fixed import Fixed
from bayesqq._predict import Emulator
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Embedded

SHARED = qq.Replicates(replication="seed")
pytestmark = pytest.mark.usefixtures("few_folds")


def simulated(seed, points=12, replications=8, common=0.8, luck=None):
    """A share `common` of the noise's variance comes from the replication, and so does all the cost's own.

    `luck` sets the mean of the replications' shocks, in standard errors.
    """
    rng = np.random.default_rng(seed)
    x, number = np.linspace(0, 1, points).repeat(replications), np.tile(np.arange(replications), points)
    shocks = rng.standard_normal(replications)
    if luck is not None:
        shocks += luck / np.sqrt(replications) - shocks.mean()
    noise = 0.5 * (np.sqrt(common) * shocks[number] + np.sqrt(1 - common) * rng.standard_normal(len(x)))
    cost = x - noise + 0.5 * rng.standard_normal(len(x))
    return pd.DataFrame({"x": x, "seed": [f"run {k}" for k in number], "y": np.sin(5 * x) + noise, "cost": cost})


def model(table, response="y", **options):
    return qq.Model(table, response, quantitative="x", qualitative=[], **({"noise": SHARED} | options))


def test_many_replications_show_the_true_correlations():
    table = simulated(0, points=4, replications=4000)
    together = model(table, ["y", "cost"])._problem.scatter.correlation
    of_y = 0.8 + 0.2 * np.eye(4)
    expected = np.block([[of_y, -of_y / np.sqrt(2)], [-of_y / np.sqrt(2), (of_y + np.eye(4)) / 2]])
    assert together == pytest.approx(expected, abs=0.05)
    apart = model(table.assign(seed=np.arange(len(table))), ["y", "cost"])._problem.scatter.correlation
    assert apart == pytest.approx(expected * np.tile(np.eye(4), (2, 2)), abs=0.05)


def test_the_variances_follow_noise_that_grows():
    table = simulated(0, points=30, replications=20)
    table["y"] = (table["y"] - np.sin(5 * table["x"])) * 10 ** table["x"]
    sd = np.sqrt(model(table).map(seed=1, starts=1).parameters["noise_variance"].to_numpy())
    assert np.ptp(np.log(sd / 10 ** np.linspace(0, 1, 30))) < 0.4
    assert sd.mean() == pytest.approx(table.groupby("x")["y"].std().mean(), rel=0.05)


def test_means_are_correlated_as_far_as_they_share_replications():
    table = simulated(0, points=3, replications=4000)
    table = table[(table["x"] > 0) | (table.index < 1000)]
    assert model(table)._problem.scatter.correlation[0, 1] == pytest.approx(0.8 * 1000 / np.sqrt(1000 * 4000), abs=0.03)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0.4, 1))
def test_the_correlations_are_valid_whatever_the_order_and_the_gaps(seed, kept):
    table = simulated(seed, replications=4).sample(frac=kept, random_state=seed)
    first, second = (model(rows, ["y", "cost"])._problem.scatter.correlation for rows in (table, table[::-1]))
    assert first == pytest.approx(second, abs=1e-7)
    assert np.linalg.eigvalsh(first)[0] > -1e-10 and first.diagonal() == pytest.approx(1)


def test_the_likelihood_and_the_predictions_are_chens():
    table, new = simulated(1), np.array([0.13, 0.71])
    fit = model(table, jitter=1e-10).mle(seed=1)
    by_point, parameters = table.groupby("x")["y"], fit.parameters
    x, y = by_point.mean().index.to_numpy(), by_point.mean().to_numpy()
    sd = np.sqrt(parameters["noise_variance"].to_numpy() / 8)

    def covariance(a, b):
        return float(parameters["variance"]) * np.exp(-parameters["roughness"].item() * np.subtract.outer(a, b) ** 2)

    K = covariance(x, x) + fit.model._problem.scatter.correlation * np.outer(sd, sd)
    beta, weights = parameters["beta"].item(), np.linalg.solve(K, covariance(x, new))
    variance = (covariance(new, new) - covariance(new, x) @ weights).diagonal()
    variance = variance + (1 - weights.sum(axis=0)) ** 2 / np.linalg.inv(K).sum()
    assert fit.log_likelihood == pytest.approx(multivariate_normal(np.full(len(x), beta), K).logpdf(y), abs=1e-5)
    assert fit.predict({"x": new})["mean"].to_numpy() == pytest.approx(beta + (y - beta) @ weights, abs=1e-5)
    assert fit.predict({"x": new})["sd"].to_numpy() == pytest.approx(np.sqrt(variance), rel=1e-4)


@pytest.mark.parametrize("structure", ["product", "adaptive"])
def test_stan_has_the_same_likelihood(structure):
    target = Target(model(simulated(2), ["y", "cost"], structure=structure)._problem, Density.LIKELIHOOD, Fixed())
    stan = Embedded(target.program)
    points = target.hold(target.start(8.0) + 0.5 * np.random.default_rng(0).standard_normal((3, len(target.names))))
    emulator = Emulator(target.problem, target.draws(stan.variables(points)), with_prior=False)
    expected = [emulator.process(k).log_likelihood() for k in range(3)]
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)


def test_a_new_replications_responses_share_their_noise():
    fit = model(simulated(0, points=6, replications=200), ["y", "cost"]).map(seed=1, starts=1)
    draws = fit.predict_draws({"x": [0.4, 0.4]}, 4000, seed=1, noise=True)
    expected = np.kron([[1, -(0.5**0.5)], [-(0.5**0.5), 1]], np.eye(2))
    assert np.corrcoef(draws.T) == pytest.approx(expected, abs=0.08)


@pytest.mark.thorough
@pytest.mark.slow
def test_intervals_hold_where_independent_noise_would_miss():
    """The mean shock moves a whole curve, so nearly all of a design's intervals hold, or nearly none."""

    def coverage(designs, **options):
        x, shares = np.linspace(0, 1, 25), []
        for seed, luck in enumerate(strata(norm, designs)):
            fit = model(simulated(seed, points=25, replications=30, luck=luck), **options).map(1, starts=1)
            band = fit.predict({"x": x})
            shares.append((band["lower"] < np.sin(5 * x)) & (np.sin(5 * x) < band["upper"]))
        return np.mean(shares)

    shared = coverage(60)
    assert shared > LEAST_COVERAGE and coverage(15, noise="replicates", ignore="seed") < shared - 0.15


def test_the_command_line_and_every_answer_take_it(tmp_path, capsys):
    simulated(3).to_csv(tmp_path / "runs.csv", index=False)
    main(f"analyze {tmp_path}/runs.csv --response y,cost --noise replication:seed --out {tmp_path}/fit.nc".split())
    assert "correlated within a replication" in capsys.readouterr().out
    fit = qq.load(tmp_path / "fit.nc")
    assert fit.optimum(maximize=True).setting["x"] == pytest.approx(np.pi / 10, abs=0.1)
    assert fit.kfold(2, seed=1).eval("lower < observed < upper").mean() > LEAST_COVERAGE  # of 192 noisy values


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(seed=t["seed"].mask(t.index == 5)), {}, "'seed', row 5: the label is missing"),
        (lambda t: t.replace("run 1", "run 0"), {}, "row 0.* 1 have the same inputs and the same 'seed'"),
        (lambda t: t.drop(columns="seed"), {}, "'seed'"),
        (lambda t: t, {"approximation": "vecchia"}, "`replication` has no approximation"),
    ],
)
def test_faults_are_named(change, options, message):
    with pytest.raises(qq.InputError, match=message):
        model(change(simulated(0)), **options)
