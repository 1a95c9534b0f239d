"""Candidates, pending runs, targets, trade-offs and failures."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import bayesqq as qq
from bayesqq._cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore:After the first"),  # whether a batch's later runs can improve rests on the climb
    pytest.mark.usefixtures("few_folds"),
]
SEEK = {"criterion": "improvement", "maximize": True}


def square(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["x", "w"])


@pytest.fixture(scope="module")
def two():
    return qq.Model(square(7).eval("y = sin(3 * x) + w").eval("cost = x + w ** 2"), ["y", "cost"]).map(seed=1, starts=2)


@pytest.fixture(scope="module")
def crashed():
    table = square(50).eval("y = x + w")
    return qq.fit(table.assign(y=table["y"].where(table["y"] < 1.25)), "y", missing="failed", seed=1)


@pytest.mark.filterwarnings("ignore:.*outside the data")  # the candidates fill a square that seven runs do not
def test_the_best_candidate_is_that_of_brute_force(two):
    table = square(300, 1).set_axis(range(1000, 1300))
    y, cost = (two.predict(table.assign(response=name))["mean"] for name in ("y", "cost"))
    best = two.optimum(maximize=True, candidates=table, constraints={"cost": (None, 0.7)}, within={"w": (0, 0.5)})
    assert best.row == y[(cost <= 0.7) & (table["w"] <= 0.5)].idxmax() and best.setting == table.loc[best.row].to_dict()


def test_a_target_is_hit_or_a_warning_says_why_not(two):
    assert two.optimum(target=1.2).prediction["mean"]["y"] == pytest.approx(1.2, abs=1e-3)
    with pytest.warns(qq.DataWarning, match="No setting is predicted to reach the target of 50"):
        assert two.optimum(target=50).setting == pytest.approx(two.optimum(maximize=True).setting, abs=0.1)


def test_the_first_run_for_a_trade_off_has_nearly_the_greatest_expected_gain_in_hypervolume(two):
    table, runs = square(40, 2), two._problem.runs.table
    paths = two.predict_draws(table, 400, seed=1).to_numpy().reshape(400, 2, -1, 1)
    y, cost = np.meshgrid(np.linspace(runs["y"].min(), 3, 70), np.linspace(-0.5, runs["cost"].max(), 70))
    is_open = ~np.any([(y <= run.y) & (cost >= run.cost) for run in runs.itertuples()], axis=0)
    gains = ((y[is_open] <= paths[:, 0]) & (cost[is_open] >= paths[:, 1])).sum(axis=2).mean(axis=0)
    chosen = two.suggest(1, criterion="pareto", objectives={"y": "max", "cost": "min"}, candidates=table)
    assert gains[chosen.index[0]] > 0.8 * gains.max() > 2 * np.median(gains)


@pytest.mark.parametrize("options", [{}, SEEK])
def test_a_pending_run_counts_as_the_first_of_the_batch(two, options):
    table = square(60, 3)
    first = two.suggest(1, candidates=table, **options)
    twin = first.add(1e-4).set_axis(["twin"])
    later = two.suggest(2, candidates=pd.concat([table, twin]), pending=first, **options)
    assert not {first.index[0], "twin"} & set(later.index)


def test_the_record_to_beat_is_the_best_within_the_region():
    table = pd.DataFrame({"x": np.tile([0, 0.2, 0.4, 0.9, 1], 2), "z": np.repeat(["A", "B"], 5)})
    table["y"] = np.sin(7 * table["x"]) - 100 * (table["z"] == "A")
    fit = qq.Model(table, "y", structure="independent").mle(seed=1, fixed={"roughness": {"x": 10}})
    grid = pd.DataFrame({"x": np.linspace(0, 1, 101), "z": "B"})
    gains = np.maximum(table["y"][5:].min() - fit.predict_draws(grid, 4000, seed=1).to_numpy(), 0).mean(axis=0)
    chosen = fit.suggest(1, criterion="improvement", within={"z": "B"})["x"].item()
    assert gains[round(100 * chosen)] > 0.9 * gains.max()


@pytest.mark.filterwarnings(
    "ignore:The runs have no level|This fit cannot predict the levels"
)  # until they are reached
def test_a_noisy_campaign_reaches_new_levels_and_wastes_no_run():
    table = pd.DataFrame(itertools.product("ABCD", "pq", [1, 2, 3]), columns=["z", "q", "n"])
    y = table["n"] + table["z"].map({"A": 0, "B": 1, "C": 2, "D": 3}) + np.random.default_rng(0).normal(0, 0.3, 24)
    seen = [0, 1, 2, 6, 7, 8]  # two levels of z, and one of q
    for _ in range(3):
        fit = qq.fit(table.assign(y=y).loc[seen], "y", noise="estimate", seed=1)
        seen += list(fit.suggest(6, candidates=table, **SEEK).index)
    assert sorted(seen) == list(range(24))


def test_decisions_stop_near_the_edge_of_the_failures(crashed):
    assert crashed.success({"x": [0.3, 0.95], "w": [0.3, 0.95]}).to_numpy() == pytest.approx([1, 0], abs=0.15)
    best, safe = (crashed.optimum(maximize=True, probability=chance) for chance in (0.5, 0.9))
    assert 0.5 - 1e-6 <= best.probability_feasible < 0.9 - 1e-6 <= safe.probability_feasible
    sums = [best.prediction["mean"].item(), *crashed.suggest(2, **SEEK).sum(axis=1)]
    assert sums == pytest.approx([1.25] * 3, abs=0.25)  # the runs lie about 0.15 apart, and the corner is at 2


def test_failures_survive_saving_and_are_plotted(crashed, tmp_path):
    crashed.save(tmp_path / "fit.nc")
    for copy in (qq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(crashed))):
        assert copy.success(square(5)).equals(crashed.success(square(5)))
    y = crashed._problem.runs.table["y"]
    _, record, failed = qq.plots.best_so_far(crashed, maximize=True).lines
    assert record.get_ydata()[-1] == y.max() and list(failed.get_xdata()) == list(np.flatnonzero(y.isna()) + 1)


def test_a_dropped_setting_is_not_suggested_again(tmp_path):
    table = square(12).eval("y = x + w")
    first = qq.Model(table, "y").map(seed=1, starts=1).suggest(1, **SEEK)
    with pytest.warns(qq.DataWarning, match="Dropped 1 of 13"):
        qq.Model(pd.concat([table, first]), "y", missing="drop").map(seed=1, starts=1).save(tmp_path / "fit.nc")
    again = qq.load(tmp_path / "fit.nc").suggest(3, **SEEK)
    assert ((again - first.iloc[0]).abs().max(axis=1) > 0.04).all()


def test_a_response_of_true_and_false_is_a_chance(tmp_path):
    table, test = square(60).eval("ok = x + w < 1"), square(500, 1).eval("ok = x + w < 1")
    table.to_csv(tmp_path / "runs.csv", index=False)
    fit = qq.fit(tmp_path / "runs.csv", "ok", seed=1)
    predicted = fit.predict(test)
    assert predicted.min(axis=None) >= 0 and predicted.max(axis=None) <= 1
    assert fit.score(test)["crps"] == pytest.approx(((predicted["mean"] - test["ok"]) ** 2).mean())
    assert fit.score(test)["crps"] < 0.25 / 3  # of the base rate
    step = (fit.success({"x": 0.5001, "w": 0.5}) - fit.success({"x": 0.4999, "w": 0.5})).item() / 2e-4
    assert fit.gradient({"x": 0.5, "w": 0.5})["x"].item() == pytest.approx(step, rel=0.02)


def test_outcomes_that_one_factor_decides_exactly_have_their_chances():
    table = square(120).assign(z=np.resize(list("ABC"), 120)).eval("ok = z != 'C'")
    assert qq.fit(table, "ok", seed=1).success(table[:3].assign(x=0.5)).tolist() == pytest.approx([1, 1, 0], abs=0.05)


def test_a_chance_may_have_a_process_for_each_level():
    table = square(40).assign(z=np.resize(["A", "B"], 40)).eval("ok = (x < 0.5) == (z == 'A')")
    fit = qq.Model(table, "ok", structure="independent", transform="chance").map(seed=1, starts=2)
    assert fit.success({"x": 0.15, "w": 0.5, "z": ["A", "B"]}).round().tolist() == [1, 0]


def test_failures_at_random_are_predicted_by_about_the_base_rate():
    """The Brier score passes that of the true chance by the mean squared departure from it."""
    departures = []
    for seed in range(3):
        table = square(40, seed).assign(ok=np.random.default_rng(seed).permutation(40) >= 4)
        departures.append(((qq.fit(table, "ok", seed=seed).success(square(200, 9)) - 0.9) ** 2).mean())
    assert np.mean(departures) < 0.1 * 0.9 * 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.suggest(criterion="pareto"), "needs two `objectives`"),
        (lambda fit: fit.suggest(criterion="pareto", objectives={"y": "up", "cost": "min"}), "cannot be 'up'"),
        (lambda fit: fit.suggest(objectives={"y": "max", "cost": "min"}), "needs criterion='pareto'"),
        (lambda fit: fit.suggest(3, candidates=square(9)), "Only 2 settings have not been run"),
        (lambda fit: fit.optimum(candidates=square(0)), "no rows"),
        (lambda fit: fit.optimum(candidates=square(10**6 + 1)), "the limit is 1,000,000"),
        (lambda fit: fit.optimum(maximize=True, target=1), "different things"),
        (lambda fit: fit.success(square(1)), "missing='failed'"),
    ],
)
def test_bad_requests(two, call, message):
    with pytest.raises(qq.InputError, match=message):
        call(two)


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ",", "lineterminator": "\r\n"}])
@pytest.mark.filterwarnings("default::bayesqq.DataWarning")  # the command prints them
def test_a_lab_goes_round_the_loop_with_one_csv(style, tmp_path, capsys):
    path, reading = tmp_path / "runs.csv", {key: value for key, value in style.items() if key != "lineterminator"}
    square(14).query("x + w <= 1.3").round(2).eval("y = x * w").assign(bar=1.5).to_csv(path, index=False, **style)
    command = ["suggest", str(path), "--response", "y", "--rule", "x + w <= 1.3", "--maximize", "-n", "2", "--append"]
    before = path.read_bytes()
    assert main(command) == 0 and main(command) == 0  # the first two are then under way
    table = pd.read_csv(path, **reading)
    new = table[table["y"].isna()]
    assert path.read_bytes().startswith(before) and len(new) == len(new[["x", "w"]].round(2).drop_duplicates()) == 4
    assert (new["x"] + new["w"] <= 1.3 + 1e-9).all() and (new["x"] * new["w"]).max() > table["y"].max()
    assert (table["bar"] == 1.5).all() and "Dropped" not in capsys.readouterr().err


def test_a_dropped_candidate_is_no_optimum():
    x = np.linspace(0, 1, 9)
    with pytest.warns(qq.DataWarning, match="Dropped 1 of 9"):
        fit = qq.Model({"x": x, "y": np.where(x == 0.5, np.nan, (x - 0.5) ** 2)}, "y", missing="drop").map(seed=1)
    assert fit.optimum(candidates={"x": [0.2, 0.5, 0.6]}).row == 2
