"""The adaptive structure, its quick posterior, transforms and limits, as users meet them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from tables import (
    GRADES,
    LEAST_COVERAGE,
    NOISY,
    POLISHED,
    REPLICATED,
    ROUNDING,
    SAME_MODE,
    assert_predict_alike,
    assert_same_density,
    at_parameters,
    mixed_model,
    mixed_table,
    seeds,
    strata,
)

import bayesqq as qq
from bayesqq._model.transforms import Power, Skew
from bayesqq._predict import Mixture

COLUMNS = ["x", "w", "grade", "kind", "y"]
NEW = mixed_table(200, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])
UNIT = dict.fromkeys(["a", "b", "idle"], (0, 1))


def skewed(rows, seed):
    """A product of effects, whose logarithm adds them. `idle` does nothing."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((rows, 3)), columns=["a", "b", "idle"]).assign(z=np.resize(list("pqr"), rows))
    return table.assign(y=np.exp(3 * table["a"] + np.sin(5 * table["b"]) + table["z"].map({"p": 0, "q": 1, "r": -1})))


def yields(rows, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"t": rng.random(rows), "z": np.resize(list("pq"), rows)})
    return table.assign(y=np.clip(160 * table["t"] - 40 + 20 * (table["z"] == "p") + rng.normal(0, 6, rows), 0, 100))


@pytest.mark.parametrize("seed", seeds(3))
def test_it_learns_the_transform_and_says_what_it_learned(seed):
    train, test = skewed(45, seed), skewed(200, 99)
    fit = qq.fit(train, "y", seed=seed, bounds=UNIT)
    scores, text = fit.score(test), repr(fit)
    assert fit.method == "quick" and fit.converged
    assert scores["crps"] < 0.2 * qq.Model(train, "y", bounds=UNIT).map(seed, starts=3).score(test)["crps"]
    assert scores["coverage"] > 0.85
    for words in ["nearest to the logarithm", "little or none: idle", "a with z", "approximate", "On held-out runs"]:
        assert words in text


def test_effects_that_add_up_are_said_to():
    table = skewed(40, 0).assign(y=lambda t: np.log(t["y"]))
    assert "the effects nearly add up" in repr(qq.fit(table, "y", seed=1))


@pytest.mark.thorough
def test_noise_that_was_not_declared_is_in_the_intervals_and_the_user_is_told():
    coverage = []
    for seed in range(3):
        train = mixed_table(70, seed, noise=0.2)[COLUMNS]
        fit = qq.fit(train, "y", seed=seed)
        assert "look noisy" in fit.diagnostics() and "noise='estimate'" in fit.diagnostics()
        assert fit.predict(train)["sd"].min() > 0.05
        coverage.append(fit.score(mixed_table(300, 9, noise=0.2))["coverage"])
    assert 0.88 < np.mean(coverage) < 0.995


def test_runs_that_are_declared_exact_are_interpolated():
    predicted = qq.fit(NOISY[COLUMNS], "y", noise="none", seed=1).predict(NOISY)
    assert predicted["mean"].to_numpy() == pytest.approx(NOISY["y"], abs=1e-6)


@pytest.mark.parametrize("noise", ["replicates", qq.KnownNoise("v")])
def test_no_transform_is_learned_where_the_target_is_the_mean(noise):
    assert "transform     none" in repr(mixed_model(REPLICATED, structure="adaptive", noise=noise))


@settings(max_examples=3)
@given(st.permutations(range(40)), st.permutations(GRADES), st.floats(-9, 9), st.floats(-9, 9))
def test_order_and_units_leave_the_map_fit_alone(rows, levels, x_power, y_power):
    def in_other_units(table):
        return table.assign(x=(table["x"] - 40) * 10**x_power, y=table["y"] * 10**y_power)

    def changed(table):
        return in_other_units(table).assign(grade=pd.Categorical(table["grade"].astype(str), levels))[COLUMNS[::-1]]

    table, options = mixed_table(40, noise=0.1)[COLUMNS], {"structure": "adaptive", "noise": "estimate"}
    assert_same_density(*(qq.Model(runs, "y", **options) for runs in (in_other_units(table.iloc[rows]), table)))
    expected = qq.fit(table, "y", seed=1, method="map", starts=3, **options).predict(NEW)
    fit = qq.fit(changed(table.iloc[rows]), "y", seed=2, method="map", starts=3, **options)
    assert_predict_alike(fit.predict(changed(NEW)) / 10**y_power, expected, POLISHED)


def test_the_log_transform_is_a_fit_to_the_logarithm():
    train, test, options = skewed(25, 0), skewed(20, 1), {"kernel": "matern32", "jitter": 1e-8}
    ours = qq.Model(train, "y", transform="log", **options).mle(seed=1)
    of_logs, jacobian = qq.Model(train.assign(y=np.log(train["y"])), "y", **options), -np.log(train["y"]).sum()
    assert ours.log_likelihood == pytest.approx(of_logs.mle(seed=1).log_likelihood + jacobian, abs=SAME_MODE)

    theirs = of_logs.mle(fixed=at_parameters(ours), starts=1)
    predicted, logs = ours.predict(test), theirs.predict(test)
    law = stats.lognorm(logs["sd"], scale=np.exp(logs["mean"]))
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood + jacobian, abs=ROUNDING)
    assert pytest.approx(np.array([law.mean(), law.std(), *law.interval(0.95)]), rel=ROUNDING) == predicted.to_numpy().T
    assert ours.score(test)["nlpd"] == pytest.approx(-law.logpdf(test["y"]).mean(), abs=ROUNDING)
    assert ours.loo()["lower"].to_numpy() == pytest.approx(np.exp(theirs.loo()["lower"]), rel=ROUNDING)
    paths, log_paths = (fit.predict_draws(test, 50, seed=1).to_numpy() for fit in (ours, theirs))
    assert paths == pytest.approx(np.exp(log_paths), rel=ROUNDING)


@given(st.sampled_from([Power, Skew]), st.floats(0, 2), st.floats(-8, 8))
def test_a_transform_has_its_inverse_and_its_slope(kind, shape, log_y):
    link, y = kind(*np.array([-np.inf, np.inf, shape, 0, 2, 0.5, 3])), np.exp(log_y)
    assert link.response(link.latent(y)) == pytest.approx(y, rel=1e-8)
    slope = (link.latent(y * (1 + 1e-5)) - link.latent(y * (1 - 1e-5))) / (2e-5 * y)
    assert np.exp(link.log_slope(y)) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("observed", [0.3, 2.0, 6.0])
def test_the_crps_of_a_transformed_and_limited_mixture_equals_its_integral(observed):
    link = Power(*np.array([0.3, 6, 0.5, 0, 1, 0.1, 9])[:, None])
    means, sds = np.array([0.0, 2]), np.array([1, 0.7])
    expected, _ = integrate.quad(
        lambda t: (stats.norm(means, sds).cdf(2 * (np.sqrt(t) - 1)).mean() - (t > observed)) ** 2, 0.3, 6, points=[2]
    )
    assert Mixture(means[None], sds[None] ** 2).through(link).crps(np.array([observed])) == pytest.approx(
        expected, rel=1e-5
    )


def test_far_above_the_runs_the_logarithm_goes_on_straight():
    """From ten times the largest run. So doubt about the logarithm raises a mean in proportion, not exponentially."""
    train, far = skewed(30, 0), {"a": 30.0, "b": -30.0, "idle": 0.5, "z": "q"}
    fit, bend = qq.fit(train, "y", seed=1, transform="log", method="map", starts=1), 10 * train["y"].max()
    with pytest.warns(qq.DataWarning, match="outside the data"):
        found = fit.predict(far, level=0.01).iloc[0]
    assert 0 < found["lower"] < found["upper"] < train["y"].max()
    ends = np.log(found[["lower", "upper"]] / bend)
    law = stats.norm(ends.mean(), np.ptp(ends) / (2 * stats.norm.ppf(0.505)))  # of the logarithm, from the bend
    logs = strata(law, 100_000)
    values = bend * np.where(logs < 0, np.exp(logs.clip(max=0)), 1 + logs)
    assert [found["mean"], found["sd"]] == pytest.approx([values.mean(), values.std()], rel=0.05)  # by quadrature
    assert np.exp(logs).mean() > 100 * values.mean() / bend


@pytest.mark.parametrize("options", [{}, {"structure": "product", "method": "map"}])
def test_nothing_passes_the_limits_and_runs_may_lie_on_them(options):
    train, test = yields(50, 0), yields(300, 1)
    assert {0, 100} <= set(train["y"])
    fit = qq.fit(train, "y", noise="estimate", limits=(0, 100), seed=1, **options)
    ends = ["mean", "lower", "upper"]
    with pytest.warns(qq.DataWarning, match="approximate posterior|one draw"):
        exported = fit.to_arviz()
    for values in (
        fit.predict(test, noise=True)[ends],
        fit.loo()[ends],
        fit.predict_draws(test, 100, seed=1, noise=True),
        fit.optimum(maximize=True).prediction[ends],
        exported.posterior_predictive["y"],
    ):
        assert 0 <= np.min(np.asarray(values)) <= np.max(np.asarray(values)) <= 100
    assert (fit.predict(test, noise=True)["lower"] == 0).any()
    assert np.isfinite(fit.score(test)).all() and fit.score(test)["coverage"] > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (0, 99)}, r"'y', row \d+: the response is 100, beyond its limits of 0 and 99"),
        ({"limits": (5, 1)}, "The upper end of limits"),
        ({"limits": {"yy": (0, 1)}}, "Did you mean 'y'"),
        ({"transform": "log"}, r"row \d+: the response is 0, and transform='log' needs a positive"),
        ({"transform": "sqrt"}, "Choose from"),
        ({"method": "nuts!"}, "Choose from"),
        ({"nosie": "estimate"}, "Did you mean 'noise'"),
        ({"method": "map", "draws": 5}, "method='map' cannot be 'draws'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(qq.InputError, match=message):
        qq.fit(yields(50, 0), "y", **options)


def test_each_response_has_its_own_transform_and_limits():
    table = skewed(30, 0).assign(plain=lambda t: 5 + t["a"] - t["b"] ** 2)
    fit = qq.fit(table, ["y", "plain"], limits={"plain": (None, 5.99)}, seed=1)
    power = fit.parameters["transform_power"].median(["chain", "draw"])
    assert power.sel(response="y") < 0.2 < 0.6 < power.sel(response="plain")
    predicted = fit.predict({"a": 1.0, "b": 0.0, "idle": 0.5, "z": "q"})
    assert predicted.loc["plain", "upper"].item() <= 5.99 < predicted.loc["y", "lower"].item()


@pytest.mark.parametrize(("noise", "shared"), [("estimate", []), ("auto", ["shared"])])
def test_the_components_add_up_to_the_prediction(noise, shared):
    fit = qq.fit(NOISY[COLUMNS], "y", noise=noise, transform="none", method="map", seed=1, starts=1)
    parts = fit.predict_components(NEW).xs("mean", axis=1, level=1)
    names = ["product", "by grade", "by kind", *shared, "main effects", "fine scale"]
    assert list(parts) == names == list(fit.variance_shares().index)
    assert (parts.sum(axis=1) + fit.parameters["beta"].item()).to_numpy() == pytest.approx(fit.predict(NEW)["mean"])


@pytest.mark.thorough
@pytest.mark.slow
def test_the_quick_posterior_predicts_as_the_full_one_does():
    model = qq.Model(yields(30, 0), "y", structure="adaptive", noise="estimate")
    full, quick = (model.sample(seed=1, method=method) for method in ("nuts", "quick"))
    one, other = (fit.predict(yields(50, 1), noise=True) for fit in (full, quick))
    assert full.converged
    assert np.sqrt(np.mean(((one["mean"] - other["mean"]) / one["sd"]) ** 2)) < 0.25
    assert np.median(other["sd"] / one["sd"]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("frequency", [30, 40, 50])
def test_a_ripple_that_the_runs_resolve_is_not_taken_for_noise(frequency):
    def table(x):
        return pd.DataFrame({"x": x, "y": 2 * np.sin(4 * x) + 0.15 * np.sin(frequency * x) * np.cos(7 * x)})

    fit = qq.fit(table(np.linspace(0, 1, 60)), "y", seed=1)
    assert fit.score(table(np.linspace(0.005, 0.995, 100)))["rmse"] < 0.005


@pytest.mark.thorough
@pytest.mark.slow
def test_levels_that_share_their_inputs_and_differ_simply_seldom_mislead_each_other():
    """Each fit is set beside one to a lone level. Neither has a transform, which could suit that level by chance."""

    def table(x, power):
        runs = pd.DataFrame(x, columns=["a", "b"]).merge(pd.DataFrame({"z": [0, 1, 2, 3]}), how="cross")
        return runs.assign(y=np.sin(3 * runs["a"] + 2 * runs["b"]) + np.cos(runs["z"]) * runs["a"] ** power)

    ratios, coverage = [], []
    for power, seed in itertools.product(range(3), range(8)):
        train = table(stats.qmc.LatinHypercube(2, seed=seed).random(14), power)
        test, options = table(np.random.default_rng(9).random((60, 2)), power), {"transform": "none", "draws": 16}
        scores = qq.fit(train, "y", qualitative=["z"], seed=seed, **options).score(test)
        coverage.append(scores["coverage"])
        if seed < 5:
            alone = qq.fit(train.query("z == 0").drop(columns="z"), "y", seed=seed, **options)
            ratios.append(scores["crps"] / alone.score(test.query("z == 0"))["crps"])
    assert np.median(ratios) < 1 and sum(ratio > 1.5 for ratio in ratios) <= 3
    assert np.mean(coverage) > LEAST_COVERAGE


@pytest.mark.thorough
def test_a_cost_that_is_a_formula_does_not_flatten_a_noisy_yield():
    def table(rows, seed, noise):
        rng = np.random.default_rng(seed)
        runs = pd.DataFrame(rng.random((rows, 2)), columns=["a", "b"]).assign(z=np.resize([0, 1, 2], rows))
        y = np.tanh(4 * runs["a"] + runs["b"] - 2 - runs["z"] / 2) + rng.normal(0, noise, rows)
        return runs.assign(y=y, cost=runs["a"] + 3 * runs["b"] + (runs["z"] == 1))

    ratios, test = [], table(100, 9, 0)
    for seed in range(5):
        train, options = table(45, seed, 0.02), {"qualitative": ["z"], "noise": "estimate", "seed": seed, "draws": 20}
        joint = qq.fit(train, ["y", "cost"], **options).predict(test).loc["y"]
        alone = qq.fit(train, "y", ignore="cost", **options).predict(test)
        ratios.append((joint["mean"] - test["y"]).abs().mean() / (alone["mean"] - test["y"]).abs().mean())
    assert np.median(ratios) < 1.5


@pytest.mark.parametrize("count", [12, 16, 20])
def test_a_response_that_is_exactly_straight_is_fitted(count):
    for seed in range(4):
        table = pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["u", "v"])
        fit = qq.fit(table.assign(y=table["u"] + seed % 2 * table["v"]), "y", seed=1)
        assert fit.predict({"u": 0.5, "v": 0.4})["mean"].item() == pytest.approx(0.5 + seed % 2 * 0.4, abs=1e-3)
