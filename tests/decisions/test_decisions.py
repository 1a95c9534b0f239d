"""Probabilities, best levels, trade-offs and next runs, against brute force and known functions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import norm
from tables import CASES, NOISY, mixed_model, mixed_table, share_margin

import bayesqq as qq

NEW = mixed_table(6, seed=9).set_axis(list("abcdef"))


@pytest.fixture(scope="module")
def limited():
    table = NOISY.assign(y=NOISY["y"].clip(upper=4))
    return qq.fit(table[["x", "w", "kind", "y"]], "y", noise="estimate", limits=(0, 4), seed=1)


@pytest.fixture(scope="module")
def trade():
    """The gain is x, and the cost is x squared plus what w and the level "dear" waste."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(30), "w": rng.random(30), "z": ["cheap", "dear"] * 15})
    table = table.assign(gain=table["x"], cost=table["x"] ** 2 + (table["w"] - 0.4) ** 2 + 0.2 * (table["z"] == "dear"))
    return qq.Model(table, ["gain", "cost"], bounds={"x": (0, 1), "w": (0, 1)}).map(seed=1, starts=2)


@pytest.mark.parametrize(
    ("option", "ask"),
    [
        ("within", lambda fit: fit.optimum(within={"x": (2, 3)})),
        ("within", lambda fit: fit.suggest(1, within={"x": 3})),
        ("within", lambda fit: fit.pareto(maximize=["gain"], minimize=["cost"], within={"x": (0, 3)})),
        ("at", lambda fit: fit.best_level("z", at={"x": 3})),
    ],
)
def test_a_decision_outside_the_runs_range_says_so(trade, option, ask):
    with pytest.warns(qq.DataWarning, match=rf"{option}\['x'\]: 3 is far outside the data's range"):
        ask(trade)


def test_a_point_fits_probability_is_the_normal_one():
    fit = mixed_model(NOISY, noise="estimate").map(seed=1, starts=1)
    predicted = fit.predict(NEW, noise=True)
    expected = np.subtract(*(norm.cdf(end, predicted["mean"], predicted["sd"]) for end in (3.5, 2.5)))
    found = fit.probability(NEW, above=2.5, below=3.5, noise=True)
    assert found.to_numpy() == pytest.approx(expected)
    assert found.index.equals(NEW.index)


def test_a_probability_is_the_share_of_draws_and_respects_the_limits(limited):
    draws, margin = limited.predict_draws(NEW, 20_000, seed=1), share_margin(20_000)
    assert limited.probability(NEW, above=3).to_numpy() == pytest.approx((draws > 3).mean("draw"), abs=margin)
    with pytest.warns(qq.DataWarning, match="below=4 does not count 'y' lying on that limit"):
        assert limited.probability(NEW, below=4).to_numpy() == pytest.approx((draws < 4).mean("draw"), abs=margin)
    assert not limited.probability(NEW, above=4).any()


def test_a_specification_on_two_responses_allows_for_their_correlation():
    fit = mixed_model(**CASES["two responses"]).map(seed=1, starts=1)
    y, y2 = fit.predict(NEW[:1])["mean"]
    draws = fit.predict_draws(NEW[:1], 20_000, seed=1).to_numpy()
    expected = ((draws[:, 0] > y) & (draws[:, 1] < y2)).mean()
    margin = share_margin(20_000, 4000)
    assert abs(expected - 0.25) > 2 * margin
    assert fit.probability(NEW, above={"y": y}, below={"y2": y2})["a"] == pytest.approx(expected, abs=margin)
    assert fit.probability(NEW, below=y2, response="y2")["a"] == pytest.approx(0.5)


def test_the_best_level_is_the_share_of_draws_that_it_wins_and_ties_are_shared(limited):
    for at in ({"x": 6.0, "w": 0.3}, {"x": 2.0, "w": 0.0}):
        a, b = limited.predict_draws(at | {"kind": ["a", "b"]}, 20_000, seed=1).to_numpy().T
        wins = (a > b).mean() + (a == b).mean() / 2
        found = limited.best_level("kind", maximize=True, at=at)
        assert found.to_dict() == pytest.approx({"a": wins, "b": 1 - wins}, abs=share_margin(20_000, 20_000))


def test_each_level_is_taken_at_its_own_best_setting():
    x = np.tile(np.linspace(0, 1, 9), 2)
    peaked = np.repeat([True, False], 9)
    y = np.where(peaked, 2 - 12 * (x - 0.85) ** 2, 1 + 0.2 * np.sin(3 * x))
    fit = qq.Model({"x": x, "z": np.where(peaked, "peaked", "steady"), "y": y}, "y").map(seed=1)
    assert fit.best_level("z", maximize=True)["peaked"] > 0.99
    assert fit.best_level("z", maximize=True, at={"x": (0, 0.5)})["steady"] > 0.99


def test_the_trade_off_is_the_known_one(trade):
    front = trade.pareto(maximize=["gain"], minimize=["cost"], n=15)
    assert (front["z"] == "cheap").all()
    assert (front["w"] - 0.4).abs().max() < 0.08
    assert front["cost"].to_numpy() == pytest.approx(front["gain"] ** 2, abs=0.015)
    assert -np.diff([1, *front["x"], 0]).min() < 0.2
    assert front["cost_upper"].to_numpy() == pytest.approx(trade.predict(front).loc["cost", "upper"])
    assert qq.plots.pareto(front).lines[0].get_xydata() == pytest.approx(front[["gain", "cost"]].to_numpy())
    cheap = trade.pareto(maximize="gain", minimize="cost", constraints={"cost": (None, 0.25)})
    assert cheap["x"].max() == pytest.approx(0.5, abs=0.02)


def test_suggestions_meet_their_constraints_and_carry_predictions(trade):
    options = {"constraints": {"cost": (None, 0.25)}, "details": True}
    best = trade.suggest(criterion="improvement", maximize=True, **options)
    assert best["x"].item() == pytest.approx(0.5, abs=0.03)
    runs = trade.suggest(4, **options)
    predicted = trade.predict(runs).loc["cost"]
    assert runs["predicted_cost_lower"].to_numpy() == pytest.approx(predicted["lower"])
    assert (predicted["mean"] <= 0.25).all()
    assert runs["probability_feasible"].to_numpy() == pytest.approx(norm.cdf(0.25, predicted["mean"], predicted["sd"]))
    assert list(trade.suggest()) == ["x", "w", "z"]


def test_a_batch_does_not_bunch_up_at_a_sure_optimum():
    x = np.random.default_rng(0).random((20, 2))
    fit = qq.Model({"u": x[:, 0], "v": x[:, 1], "y": x[:, 0] + 0.5 * x[:, 1] ** 2}, "y").map(seed=1)
    with pytest.warns(qq.DataWarning, match="no other is expected to improve"):
        batch = fit.suggest(5, criterion="improvement")
    assert batch.iloc[0].max() < 0.15
    assert pdist(batch).min() > 0.05


def test_the_first_replicate_takes_most_from_the_average_variance():
    x = np.repeat(np.linspace(0, 1, 7), [6, 6, 6, 6, 2, 6, 6])
    table = pd.DataFrame({"x": x, "y": np.sin(6 * x) + 0.2 * np.random.default_rng(0).standard_normal(len(x))})
    fixed = {"roughness": {"x": 12.0}, "variance": 1.0, "noise_variance": 0.04}

    def fitted(runs):
        return qq.Model(runs, "y", noise="estimate").mle(fixed=fixed, starts=1)

    def variance_after(row):
        return (
            fitted(pd.concat([table, row], ignore_index=True)).predict({"x": np.linspace(0, 1, 101)})["sd"] ** 2
        ).mean()

    variances = {value: variance_after(rows[:1]) for value, rows in table.groupby("x")}
    advice = fitted(table).suggest(12, criterion="replicates")["x"]
    assert advice[0] == min(variances, key=variances.get)
    assert advice.isin(x).all() and 1 < advice.nunique() < 12
    assert fitted(table).suggest(3, criterion="replicates", within={"x": (0, 0.4)})["x"].max() < 0.4


def test_an_optimum_says_what_it_sought_and_an_older_one_still_prints(trade):
    best = trade.optimum("cost", within={"x": 0.5, "w": 0.5})
    assert "minimum of cost" in repr(best)
    del vars(best)["direction"], vars(best)["response"]
    assert "z = cheap" in repr(pickle.loads(pickle.dumps(best)))


def test_the_search_finds_a_known_optimum():
    table = pd.DataFrame(np.random.default_rng(0).random((40, 3)), columns=["u", "v", "w"])
    table["y"] = (table["u"] - 0.3) ** 2 + (table["v"] - table["u"] - 0.4) ** 2 - table["w"]
    setting = qq.fit(table, "y", seed=1, bounds={"w": (0, 1)}).optimum().setting
    assert setting == pytest.approx({"u": 0.3, "v": 0.7, "w": 1}, abs=0.04)


def test_a_prediction_outside_the_runs_says_by_how_much():
    fit = qq.Model({"x": [0, 3, 5, 8, 10.0], "y": [1, 2, 4, 3, 1.0]}, "y").map(seed=1)
    with pytest.warns(qq.DataWarning, match=r"'x', row 1: 12 is outside the data's range, 0 to 10, by 2 \(20%"):
        fit.predict({"x": [5, 12]})


@pytest.mark.parametrize(
    "case", ["independent", "joint", "normalize", "adaptive with no inputs", "log with known noise"]
)
def test_every_kind_of_model_answers(case):
    fit = mixed_model(**CASES[case]).sample(seed=1, method="quick", draws=4)
    draws = fit.predict_draws(NEW, 4000, seed=1)
    assert fit.probability(NEW, below=3).to_numpy() == pytest.approx((draws < 3).mean("draw"), abs=0.04)
    at = NEW.iloc[0][[name for name in fit._problem.schema.names if name != "kind"]].to_dict()
    a, b = fit.predict_draws(at | {"kind": ["a", "b"]}, 4000, seed=1).to_numpy().T
    assert fit.best_level("kind", at=at)["a"] == pytest.approx((a < b).mean(), abs=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.probability({"x": [0.5]}), "above=, below= or both"),
        (lambda fit: fit.probability({"x": [0.5]}, above=2, below=1), "Make `above` the smaller"),
        (lambda fit: fit.probability({"x": [0.5]}, above={"cots": 1}), "Did you mean 'cost'"),
        (lambda fit: fit.best_level("x"), "factor cannot be 'x'"),
        (lambda fit: fit.best_level("z", at={"x": "high"}), r"at\['x'\]"),
        (lambda fit: fit.pareto(maximize="gain"), "at least two"),
        (lambda fit: fit.pareto(maximize="gain", minimize="gain"), "each once"),
        (lambda fit: fit.suggest(criterion="replicates"), "no noise"),
        (lambda fit: fit.explore(port=70_000), "port can be at most"),
    ],
)
def test_a_bad_question_gets_a_clear_error(trade, call, message):
    with pytest.raises(qq.InputError, match=message):
        call(trade)


def test_predictions_beside_the_next_runs_do_not_become_inputs_silently():
    runs = NOISY[["x", "w", "kind", "y"]]
    made = qq.Model(runs, "y").map(seed=1, starts=1).suggest(2, details=True).assign(y=3.0)
    with pytest.raises(qq.InputError, match="predicted_y"):
        qq.Model(pd.concat([runs, made], ignore_index=True), "y")


@pytest.mark.parametrize("limits", [(3.0, None), (1.5, 6.0)])
def test_a_constraint_on_a_skewed_prediction_holds_with_the_probability_asked(limits):
    x = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 1])
    table = pd.DataFrame({"x": x, "y": 4 * np.exp(-x + 0.1 * np.sin(25 * x))})
    held = {"roughness": {"x": 10.0}, "variance": 1.0}
    fit = qq.Model(table, "y", transform="log").mle(seed=1, fixed=held)
    best = fit.optimum(constraints={"y": limits}, probability=0.9, within={"x": (0.3, 0.6) if limits[1] else (0, 0.6)})
    assert fit.probability(best.setting, above=limits[0], below=limits[1]).item() == pytest.approx(0.9, abs=0.002)
