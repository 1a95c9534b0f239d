"""Every answer keeps to the region, and agrees with brute force there."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import onnxruntime
import pandas as pd
import pytest

import bayesqq as qq

UNIT = dict.fromkeys("abc", (0, 1))
APPLIES = {"dose": {"z": ["KF", "LiCl"]}, "form": {"z": ["KF"]}}


def simplex(steps):
    a, b = np.array([pair for pair in itertools.product(range(steps + 1), repeat=2) if sum(pair) <= steps]).T / steps
    return pd.DataFrame({"a": a, "b": b, "c": (1 - a - b).clip(0)})


@pytest.fixture(scope="module")
def mixture():
    table = simplex(5).eval("y = a + 3 * a * b").eval("cost = a + b / 2")
    with pytest.warns(qq.DataWarning, match="Found the rule|breaks the rule"):
        return qq.Model(table, ["y", "cost"], region=qq.Region(["a * b <= 0.15"]), jitter=1e-8).map(seed=1, starts=2)


@pytest.fixture(scope="module")
def dosed():
    region, ranges = qq.Region(values={"x": [0, 0.3, 0.5, 1]}, applies=APPLIES), {"x": (0, 1), "dose": (1, 5)}
    levels = {"z": ["no", "KF", "LiCl"], "form": ["p", "q"]}
    with pytest.warns(qq.DataWarning, match="runs repeat an earlier one"):
        table = qq.designs.run_sheet(ranges, levels, runs=24, region=region, seed=1)
    table["y"] = np.sin(4 * table["x"]) + np.sin(table["dose"]).fillna(0) + (table["form"] == "q") / 2
    return qq.fit(table, "y", region=region, seed=1)


def keeps_the_mixture(table):
    return np.allclose(table[list("abc")].sum(axis=1), 1) and (table["a"] * table["b"] <= 0.15 + 1e-12).all()


def test_the_optimum_is_the_best_of_a_fine_grid_within_the_rules(mixture):
    best, grid = mixture.optimum(maximize=True), simplex(80).query("a * b <= 0.15").assign(response="y")
    assert keeps_the_mixture(pd.DataFrame([best.setting]))
    assert best.prediction["mean"]["y"] >= mixture.predict(grid)["mean"].max() - 1e-5


def test_the_optimum_of_a_mixture_of_many_parts_reaches_its_edge():
    table = pd.DataFrame(np.random.default_rng(0).dirichlet(np.ones(8), 40)).add_prefix("p")
    bounds, table["y"] = dict.fromkeys(table, (0, 0.6)), table.to_numpy() @ np.arange(8.0)
    with pytest.warns(qq.DataWarning, match="Found the rule|outside its bounds"):
        fit = qq.Model(table, "y", region=qq.Region(), bounds=bounds, jitter=1e-8).map(seed=1, starts=1)
    assert list(fit.optimum(maximize=True).setting.values()) == pytest.approx([0] * 6 + [0.4, 0.6], abs=1e-4)


@pytest.mark.filterwarnings("ignore:After the first")  # whether later runs can improve rests on the climb
def test_suggestions_and_trade_offs_keep_the_rules(mixture):
    assert keeps_the_mixture(mixture.suggest(3))
    assert keeps_the_mixture(mixture.suggest(2, criterion="improvement", within={"c": 0.1}))
    assert keeps_the_mixture(mixture.pareto(maximize="y", minimize="cost"))


def test_runs_and_predictions_that_break_a_rule_are_named(mixture):
    with pytest.warns(qq.DataWarning, match=r"In row 2, the setting breaks the rule 'a \+ b <= 1'"):
        qq.Model({"a": [0, 1, 1, 0.2], "b": [1, 0, 1, 0.1], "y": [1, 2, 3, 5]}, "y", region=qq.Region("a + b <= 1"))
    with pytest.warns(qq.DataWarning, match=r"In row 0, the setting breaks the rule 'a \+ b \+ c == 1'"):
        mixture.predict({"a": 0.1, "b": 0.7, "c": 0.7})


def test_effects_and_shares_in_a_simplex_have_their_closed_forms():
    """For y = a on a uniform simplex, E[y | b] = (1 - b) / 2, and the correlation of two parts is -1/2."""
    table = simplex(4).assign(u=np.random.default_rng(0).random(15)).eval("y = a")
    with pytest.warns(qq.DataWarning, match="Found the rule"):
        fit = qq.Model(table, "y", region=qq.Region(), jitter=1e-8).map(seed=1, starts=2)
    effect = fit.effects("b")
    assert effect["mean"].to_numpy() == pytest.approx((1 - effect.index) / 2 - 1 / 3, abs=0.03)  # 3 se of 1,024 points
    with pytest.warns(qq.DataWarning, match="none has a Sobol index of its own"):
        indices = fit.sensitivity()
    assert indices["first_order"].to_numpy() == pytest.approx([1, 0.25, 0.25, 0], abs=0.06)
    assert indices["total"].to_numpy() == pytest.approx([1, 1, 1, 0], abs=0.06)
    both = fit.effects("a", "b").reset_index()
    assert both.query("a + b > 1.01")["mean"].isna().all() and both["mean"].abs().max() < 0.01


def test_a_plot_follows_the_equality_and_leaves_out_what_is_forbidden(mixture):
    a, mean = qq.plots.prediction(mixture, "a", at={"b": 0.25}).lines[0].get_data()
    plt.close("all")
    is_drawn = np.isfinite(mean)
    assert a[is_drawn].max() == pytest.approx(0.6, abs=0.006)
    along = {"a": a[is_drawn], "b": 0.25, "c": 0.75 - a[is_drawn], "response": "y"}
    assert mean[is_drawn] == pytest.approx(mixture.predict(along)["mean"].to_numpy(), abs=1e-6)


def test_nothing_written_where_a_column_does_not_apply_reaches_stan_or_a_prediction(dosed):
    table = dosed._problem.runs.table
    filled = table.fillna({"dose": pd.Series(np.arange(24.0)), "form": "q"})
    with pytest.warns(qq.DataWarning, match="applies only where"):
        first, second = (qq.Model(each, "y", region=dosed.region).stan_data() for each in (table, filled))
    assert all(np.array_equal(first[name], second[name]) for name in first)
    new = pd.DataFrame({"x": 0.3, "z": "no", "dose": [1, np.nan, 900], "form": ["p", "q", None]})
    assert len(pd.concat([dosed.predict(new), dosed.predict(new[["x", "z"]])]).round(12).drop_duplicates()) == 1
    assert (dosed.gradient(new)["dose"] == 0).all()
    with pytest.raises(qq.InputError, match="'dose', row 1: the input is missing"):
        dosed.predict(new.assign(z="LiCl", dose=[1, np.nan, 2]))


def test_answers_have_their_steps_and_are_empty_where_a_column_does_not_apply(dosed):
    optima = [dosed.optimum(maximize=True, within={"z": level}).setting for level in ("no", "KF", "LiCl")]
    table = pd.concat([pd.DataFrame(optima), dosed.suggest(8)])
    assert set(table["x"]) <= {0, 0.3, 0.5, 1} and set(dosed.effects("x").index) == {0, 0.3, 0.5, 1}
    assert (table["dose"].isna() == (table["z"] == "no")).all() and (table["form"].isna() == (table["z"] != "KF")).all()
    rows = itertools.product([0, 0.3, 0.5, 1], np.linspace(1.1, 4.9, 50), ["no", "KF", "LiCl"], "pq")
    brute = dosed.predict(pd.DataFrame(rows, columns=["x", "dose", "z", "form"]))["mean"].max()
    assert dosed.optimum(maximize=True, within={"dose": (1.1, 4.9)}).prediction["mean"].item() >= brute - 1e-5
    assert dosed.best_level("form", maximize=True)["q"] > 0.5


def test_a_region_survives_saving_folds_and_export(dosed, tmp_path):
    new = pd.DataFrame({"x": 0.5, "z": ["no", "KF", "LiCl"], "dose": [np.nan, 2, 3], "form": ["", "q", ""]})
    dosed.save(tmp_path / "fit.nc")
    for copy in (qq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(dosed))):
        assert copy.region == dosed.region and copy.region.applies == APPLIES
        assert copy.predict(new).equals(dosed.predict(new))
    assert dosed.kfold(3, seed=1)["mean"].notna().all()
    dosed.export(tmp_path / "fit.onnx")
    columns = {name: column.to_numpy(float if name in ("x", "dose") else object) for name, column in new.items()}
    mean, _ = onnxruntime.InferenceSession(tmp_path / "fit.onnx").run(None, columns)
    assert mean == pytest.approx(dosed.predict(new)["mean"].to_numpy(), abs=1e-4)
