"""Inputs that vary in use, against closed forms and brute force."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

import bayesqq as qq
from bayesqq._decisions.laws import read_law
from bayesqq._decisions.propagation import Ranked
from bayesqq._table import Points

INPUTS = {"a": stats.norm(0, 1), "b": stats.norm(1, 0.5), "kind": {"low": 0.8, "high": 0.2}}
SD = np.sqrt(1 + 4 * 0.25)  # of a + 2 b


def design(count, ranges, seed=1):
    low, high = np.transpose(list(ranges.values()))
    table = pd.DataFrame(qmc.scale(qmc.LatinHypercube(len(low), rng=seed).random(count), low, high), columns=[*ranges])
    return table.assign(kind=np.resize(["low", "high"], count))


def linear(table):
    return table["a"] + 2 * table["b"] + 3 * (table["kind"] == "high")


def below(y):
    return 0.8 * stats.norm.cdf(y, 2, SD) + 0.2 * stats.norm.cdf(y, 5, SD)


@pytest.fixture(scope="module")
def fit():
    runs = design(24, {"a": (-6, 6), "b": (-2, 4)})
    return qq.fit(runs.assign(y=linear(runs)), "y", transform="none", seed=1)


@pytest.fixture(scope="module")
def spread(fit):
    return fit.propagate(INPUTS, seed=1)


@pytest.fixture(scope="module")
def doubtful():
    runs = design(10, {"a": (-2, 2), "b": (0, 2)})
    return qq.Model(runs.assign(y=np.sin(2 * runs["a"]) + linear(runs) / 3), "y").map(seed=1)


def test_the_moments_and_quantiles_are_those_of_the_mixture(spread):
    table, error = spread.summary([0.001, 0.5, 0.9]), 5 / np.sqrt(spread.samples)
    assert list(table.index) == ["mean", "sd", "0.1%", "50%", "90%"] and list(table) == ["estimate", "lower", "upper"]
    assert list(table["estimate"][:2]) == pytest.approx([2.6, np.sqrt(SD**2 + 9 * 0.16)], abs=2 * error)
    for p, quantile in zip([0.001, 0.5, 0.9], table["estimate"][2:], strict=True):
        assert below(quantile) == pytest.approx(p, abs=error * np.sqrt(p))
    assert (table["upper"] - table["lower"] < 0.1 * SD).all()  # the inputs' scatter is not in the intervals


def test_a_chance_of_one_in_ten_thousand_is_resolved(spread):
    truth, found = below(-3.2), spread.probability(below=-3.2)
    assert truth == pytest.approx(1e-4, rel=0.1)
    error = np.sqrt(truth / spread.samples)
    assert found["estimate"] == pytest.approx(truth, abs=4 * error)
    assert found["upper"] - found["lower"] == pytest.approx(4 * error, rel=0.5)
    assert list(spread.probability(above=-3.2)) == pytest.approx(list(1 - found.iloc[[0, 2, 1]]))
    assert spread.probability(above=1, below=4)["estimate"] == pytest.approx(below(4) - below(1), abs=0.003)


def test_a_chance_too_small_to_show_is_a_bound(spread):
    with pytest.warns(qq.DataWarning, match="only a bound"):
        never, always = spread.probability(below=-50), spread.probability(above=-50)
    assert never["lower"] == 0 and never["estimate"] == never["upper"] == pytest.approx(3.7 / spread.samples, rel=0.2)
    assert always["upper"] == 1 and always["estimate"] == always["lower"] < 1


def test_the_intervals_are_those_of_exact_joint_paths(doubtful):
    rng = np.random.default_rng(0)
    samples = pd.DataFrame({"a": rng.normal(0, 0.7, 50), "b": rng.uniform(0, 2, 50), "kind": "low"})
    means = doubtful.predict_draws(samples, 4000, seed=1).mean("row").to_numpy()
    found = doubtful.propagate(pd.concat([samples] * 2000)).summary().loc["mean"]  # so that sampling adds no error
    assert found["estimate"] == pytest.approx(means.mean(), abs=0.2 * means.std())
    assert found["upper"] - found["lower"] == pytest.approx(3.92 * means.std(), rel=0.35)


def test_fixed_inputs_give_the_prediction_and_no_scatter(doubtful):
    setting = {"a": 0.3, "b": 1.0, "kind": "high"}
    table, expected = doubtful.propagate(setting, samples=100).summary(), doubtful.predict(setting).iloc[0]
    assert (table.loc["sd"] == 0).all()
    assert list(table.loc["mean"]) == pytest.approx(
        list(expected[["mean", "lower", "upper"]]), abs=0.7 * expected["sd"]
    )


def test_a_table_keeps_the_dependence_and_is_refused_sobol_indices(fit):
    b = np.random.default_rng(0).normal(1, 0.5, 3000)
    samples = pd.DataFrame({"a": -2 * b, "b": b, "kind": "low"})
    spread = pickle.loads(pickle.dumps(fit.propagate(samples)))
    assert spread.samples == 3000 and spread.summary()["estimate"]["sd"] < 0.01
    effect = fit.effects("b", inputs=samples)
    assert effect["mean"].to_numpy() == pytest.approx(2 * (effect.index - b.mean()), abs=0.02)
    with pytest.raises(qq.InputError, match="may depend on each other"):
        fit.sensitivity(inputs=samples)


def test_it_says_how_much_lies_outside_the_runs(fit):
    edge = fit._problem.runs.table["a"].max()
    with pytest.warns(qq.DataWarning, match="'a' lies outside the runs' range.* 31% of the time"):
        spread = fit.propagate(INPUTS | {"a": stats.norm(edge - 1, 2)}, samples=8192)
    assert spread.outside == pytest.approx(stats.norm.sf(0.5), abs=0.01) and "30.9% lie outside" in repr(spread)
    with pytest.warns(qq.DataWarning, match="rests on extrapolation"):
        spread.probability(above=edge + 8)


def test_effects_and_indices_follow_the_inputs(fit):
    indices = fit.sensitivity(inputs=INPUTS)
    assert list(indices["total"]) == pytest.approx(list(np.array([1, 1, 1.44]) / 3.44), abs=0.02)
    effects = fit.effects(inputs=INPUTS | {"a": 2.0})["mean"]
    assert effects["kind"].to_dict() == pytest.approx({"low": -0.6, "high": 2.4}, abs=0.01) and "a" not in effects
    assert effects["b"].to_numpy() == pytest.approx(2 * (effects["b"].index.astype(float) - 1), abs=0.01)


@pytest.mark.parametrize(
    "law",
    [stats.lognorm(1), stats.beta(0.5, 0.5), stats.poisson(3), stats.randint(1, 4), stats.Normal(mu=2, sigma=3)],
    ids=["lognormal", "beta", "poisson", "whole", "new style"],
)
def test_a_tabulated_distribution_is_scipys(fit, law):
    unit = np.array([1e-6, 0.01, 0.3, 0.77, 1 - 1e-5])
    expected = (law.ppf if hasattr(law, "ppf") else law.icdf)(unit)
    assert read_law("law", fit._problem, 0, law).at(unit) == pytest.approx(expected, rel=1e-3, abs=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0, 2))
def test_thinning_keeps_the_count_and_every_extreme_sample(seed, doubt):
    rng = np.random.default_rng(seed)
    middle, spread = rng.standard_t(3, 20_000), doubt * rng.random(20_000)
    points = Points(middle[:, None], np.zeros((20_000, 0), dtype=int))
    kept = Ranked(points, middle + np.outer([-1, 0, 1], spread), np.ones(20_000)).thinned()
    assert kept.counts.sum() == pytest.approx(20_000) and len(kept.counts) < 5000
    assert set(np.sort(middle)[:50]) <= set(kept.points.x[kept.counts == 1, 0])
    assert kept.counts[kept.points.x[:, 0] < 0.5].sum() == pytest.approx((middle < 0.5).sum(), rel=0.01)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"a": 1, "kind": "low"}, "leaves out 'b'"),
        (pd.DataFrame({"a": [1.0], "b": [1.0]}), "leaves out 'kind'"),
        (INPUTS | {"c": 1}, "cannot be 'c'"),
        (INPUTS | {"a": (0, 1)}, r"inputs\['a'\] is a list.*scipy.stats.uniform"),
        (INPUTS | {"a": stats.norm(0, -1)}, "missing or not valid"),
        (INPUTS | {"a": stats.multivariate_normal([0, 0])}, "DataFrame"),
        (INPUTS | {"kind": stats.norm()}, "'kind' is a factor"),
        (INPUTS | {"kind": {"low": 0.5, "high": 0.7}}, "sum to 1.2"),
        (INPUTS | {"kind": {"low": 0.5, "hi": 0.5}}, "Did you mean 'high'"),
        (None, "must be a dict"),
    ],
)
def test_bad_inputs_are_named(fit, inputs, message):
    with pytest.raises(qq.InputError, match=message):
        fit.propagate(inputs)


@pytest.mark.parametrize("level", ["low", "high"])
def test_samples_of_a_column_are_read_while_its_factor_is_chosen(level):
    runs = design(16, {"a": (0, 1), "b": (0, 1)})
    runs = runs.assign(b=runs["b"].where(runs["kind"] == level), y=runs["a"] + runs["b"] * (runs["kind"] == level))
    fit = qq.fit(runs, "y", region=qq.Region(applies={"b": {"kind": [level]}}), seed=1)
    best = fit.optimum(maximize=True, inputs=pd.DataFrame({"b": [0.6, 0.8]}), within={"a": 0.5})
    assert best.setting["kind"] == level and best.prediction["mean"]["y"] == pytest.approx(1.2, abs=0.02)


def test_a_column_is_needed_only_where_it_applies():
    runs = design(24, {"a": (0, 1), "b": (0, 1)})
    runs = runs.assign(b=runs["b"].where(runs["kind"] == "high"))
    region = qq.Region(applies={"b": {"kind": ["high"]}})
    fit, unit = qq.fit(runs.assign(y=runs["a"] + runs["b"].fillna(0)), "y", region=region, seed=1), stats.uniform()
    for inputs, mean in [({"kind": "low"}, 0.5), ({"kind": ["low", "high"], "b": unit}, 0.75)]:
        found = fit.propagate({"a": unit} | inputs, samples=4096).summary()
        assert found["estimate"]["mean"] == pytest.approx(mean, abs=0.01)
    with pytest.raises(qq.InputError, match="'b' applies only at some levels of 'kind', which varies"):
        fit.optimum(inputs={"kind": ["low", "high"]})


@pytest.fixture(scope="module")
def plant():
    runs = design(30, {"knob": (0, 2), "load": (0, 2)})
    cost = (runs["knob"] - runs["load"] ** 2) ** 2 + 0.3 * (runs["kind"] == "high")
    stress = runs["load"] ** 2 - runs["knob"] - 0.1 * (runs["kind"] == "high")
    return qq.Model(runs.assign(cost=cost, stress=stress), ["cost", "stress"], structure="independent").map(seed=1)


def test_the_best_on_average_is_not_the_best_at_the_average(plant):
    best = plant.optimum(inputs={"load": stats.uniform(0.1, 1.8)})
    assert best.setting == {"knob": pytest.approx(1 + 1.8**2 / 12, abs=0.03), "kind": "low"}
    variance = stats.uniform(0.1, 1.8).moment(4) - (1 + 1.8**2 / 12) ** 2
    assert best.prediction["mean"]["cost"] == pytest.approx(variance, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("probability", [0.9, 0.99])
def test_a_constraint_holds_over_the_scatter(plant, probability):
    load = stats.norm(1, 0.15)
    best = plant.optimum(inputs={"load": load}, constraints={"stress": (None, 0)}, probability=probability)
    needed = load.ppf(probability) ** 2
    costs = {kind: (needed - gain - load.moment(2)) ** 2 + 3 * gain for kind, gain in (("low", 0), ("high", 0.1))}
    assert best.setting == {"knob": pytest.approx(needed, abs=0.02), "kind": min(costs, key=costs.get)}
    assert probability <= best.probability_feasible < probability + 0.1 * (1 - probability)


def test_a_constraint_holds_over_the_emulators_doubt_too(doubtful):
    inputs, candidates = {"a": stats.norm(0, 0.3)}, design(40, {"b": (0.1, 1.9)}, seed=2)
    best = doubtful.optimum(inputs=inputs, constraints={"y": (0, None)}, probability=0.9, candidates=candidates)
    pairs = candidates.reset_index().merge(pd.Series(inputs["a"].ppf((np.arange(400) + 0.5) / 400), name="a"), "cross")
    chance = doubtful.probability(pairs, above=0).groupby(pairs["index"]).mean()
    assert best.row == doubtful.predict(pairs)["mean"].groupby(pairs["index"]).mean()[chance >= 0.9].idxmin()
    assert best.probability_feasible == pytest.approx(chance[best.row], abs=0.005)


def four_branch(table):
    total, gap, extra = (table["a"] + table["b"]) / np.sqrt(2), table["a"] - table["b"], table["kind"] == "high"
    return np.minimum(3 - 0.3 * extra + 0.1 * gap**2 - abs(total), (6 + extra) / np.sqrt(2) - abs(gap))


@pytest.mark.thorough
@pytest.mark.slow
def test_runs_at_the_boundary_settle_the_chance_of_failure():
    inputs, runs = INPUTS | {"b": stats.norm()}, design(30, {"a": (-5, 5), "b": (-5, 5)})
    while len((fit := qq.fit(runs.assign(y=four_branch(runs)), "y", draws=16, seed=1))._problem.y) < 100:
        runs = pd.concat([runs, fit.suggest(10, criterion="boundary", threshold=0, inputs=inputs)], ignore_index=True)
    nodes = np.arange(-6, 6, 0.01) + 0.003
    grid = {"a": nodes[:, None], "b": nodes + 0.002}
    density = stats.norm.pdf(grid["a"]) * stats.norm.pdf(grid["b"]) * 1e-4
    truth = sum(p * density[four_branch(grid | {"kind": kind}) < 0].sum() for kind, p in inputs["kind"].items())
    assert fit.propagate(inputs, samples=2**18).probability(below=0)["estimate"] == pytest.approx(truth, rel=0.05)
    assert four_branch(runs[30:]).abs().median() < 0.25 * four_branch(runs[:30]).abs().median()


def test_a_sure_emulator_still_gets_distinct_runs_on_the_boundary(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        runs = fit.suggest(6, criterion="boundary", threshold=1, within={"kind": ["low"]})
    assert (abs(linear(runs) - 1) < 0.5).all() and np.diff(np.sort(runs["a"])).min() > 0.01
    with pytest.warns(qq.DataWarning, match="not expected to come near"):
        assert len(fit.suggest(2, criterion="boundary", threshold=1e4)) == 2


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("suggest", {"criterion": "boundary"}, "threshold=0"),
        ("suggest", {"threshold": 0}, "`threshold` needs criterion='boundary'"),
        ("suggest", {"inputs": INPUTS}, "`inputs` needs criterion='boundary'"),
        ("optimum", {"inputs": INPUTS}, "none is left to choose"),
        ("optimum", {"inputs": {"a": 1}, "within": {"a": (0, 1)}}, "both `inputs` and `within`"),
        ("optimum", {"inputs": {"a": 1}, "constraints": {"y": (0, 1)}, "probability": 0.999999}, "at most 0.9999"),
        ("effects", {"inputs": {"a": 1, "b": 1, "kind": "low"}}, "is fixed"),
        ("propagate", {"inputs": INPUTS, "samples": 10**9}, "the limit is"),
    ],
)
def test_bad_requests_are_refused(fit, method, options, message):
    with pytest.raises(qq.InputError, match=message):
        getattr(fit, method)(**options)


def test_the_plot_has_the_density_and_the_tails(spread):
    density, tails = qq.plots.distribution(spread, limit=0)
    x, height = density.lines[0].get_data()
    assert height == pytest.approx((below(x + 1e-4) - below(x)) / 1e-4, abs=0.01)
    x, chance = tails.lines[0].get_data()
    assert chance == pytest.approx(below(x), abs=0.003) and tails.get_ylim()[0] < 1e-4


def test_a_rule_and_a_limit_on_a_response_that_does_not_scatter_are_kept():
    runs = design(20, {"a": (0, 1), "b": (0, 1), "load": (0, 1)}).drop(columns="kind").eval("y = a + 2 * b + load")
    options = {"region": qq.Region(["a + b <= 1.2"]), "bounds": dict.fromkeys("ab", (0, 1))}
    with pytest.warns(qq.DataWarning, match="breaks the rule"):
        fit = qq.Model(runs.eval("cost = b * b"), ["y", "cost"], structure="independent", **options).map(seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        best = fit.optimum(maximize=True, inputs={"load": stats.beta(9, 9)}, constraints={"cost": (None, 0.49)})
    assert best.setting == pytest.approx({"a": 0.5, "b": 0.7}, abs=0.002)
    with pytest.warns(qq.DataWarning, match="of the samples break the rule"):
        spread = fit.propagate({"a": stats.uniform(0.4, 0.4), "b": 0.5, "load": 0.5}, samples=1024)
    assert spread.outside == pytest.approx(0.25, abs=0.01)
