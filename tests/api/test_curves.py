"""A curve as the response."""

import io
import pickle

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesqq as qq
from bayesqq._cli import main
from bayesqq._model.basis import Decomposition
from bayesqq._predict.mixture import Mixture, Normal
from bayesqq._table import Curves

pytestmark = pytest.mark.usefixtures("few_folds")
CURVE = qq.Curve("y_*")


def rising(table, t):
    u, v = table[["u", "v"]].to_numpy().T[..., None]
    return (1 + u + 0.5 * (table[["z"]].to_numpy() == "b")) * np.tanh((2 + 4 * v) * t)


def straight(table, t):
    """It passes from v to u, so every answer is known."""
    return np.outer(table["u"], t) + np.outer(table["v"], 1 - t)


def runs(count, seed, shape=rising, positions=21, noise=0.0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(stats.qmc.LatinHypercube(2, rng=rng).random(count), columns=["u", "v"])
    table["z"] = np.resize(["a", "b"], count)
    values = shape(table, np.linspace(0, 1, positions)) + noise * rng.standard_normal((count, positions))
    return table.join(pd.DataFrame(values).add_prefix("y_"))


def with_gap(table, rows, columns):
    table = table.copy()
    table.loc[rows, columns] = np.nan
    return table


def values_of(table):
    """In the order of `predict`."""
    return table.filter(like="y_").to_numpy().T.ravel()


TRAIN, NEW = runs(24, 0), runs(60, 1)
LINES, EVERY = runs(16, 0, straight).drop(columns="z"), list(TRAIN.filter(like="y_"))


@pytest.fixture(scope="module")
def fit():
    return qq.fit(TRAIN, CURVE, seed=1)


@pytest.fixture(scope="module")
def lines():
    return qq.fit(LINES, CURVE, bounds={"u": (0, 1), "v": (0, 1)}, seed=1)


def test_it_predicts_whole_curves_and_says_how(fit):
    predicted = fit.predict(NEW)
    assert predicted.index.equals(pd.MultiIndex.from_product([EVERY, NEW.index]))
    assert predicted.index.names[0] == "response"
    assert predicted["mean"].to_numpy() == pytest.approx(values_of(NEW), abs=0.02)
    assert fit.score(NEW)["coverage"].mean() > 0.9
    assert f"components    {len(fit.parts)} (at y_20" in repr(fit) and 2 < len(fit.parts) < 9
    assert "the whole curve is predicted" in fit.diagnostics()
    picked = fit.predict(NEW[:2].assign(response=["y_7", 3]))
    assert picked.to_numpy() == pytest.approx(predicted.loc[[("y_7", 0), ("y_3", 1)]].to_numpy())


def test_a_components_position_has_the_mean_of_its_own_fit(fit):
    name = list(fit.parts)[1]
    alone = qq.fit(TRAIN[["u", "v", "z", name]], name, seed=1).predict(NEW)
    assert fit.predict(NEW).loc[name, "mean"].to_numpy() == pytest.approx(alone["mean"], abs=alone["sd"].mean())


def test_the_components_do_not_grow_with_the_positions():
    fit = qq.fit(runs(16, 0, straight, 10_000).drop(columns="z"), CURVE, seed=1)
    new = runs(3, 1, straight, 10_000)
    assert len(fit.parts) == 2
    assert np.abs(fit.predict(new)["mean"].to_numpy() - values_of(new)).max() < 1e-3


def test_what_the_components_leave_out_is_in_the_bands_and_the_sample_curves(monkeypatch):
    monkeypatch.setattr(Decomposition, "most", 1)
    fit = qq.fit(TRAIN, CURVE, seed=1)
    scores, draws = fit.score(NEW), fit.predict_draws(NEW[:1], 4000, seed=1).to_numpy()
    assert scores["rmse", "y_3"] > 0.05 and scores["coverage"].mean() > 0.88
    assert draws.std(axis=0)[1:] == pytest.approx(fit.predict(NEW[:1])["sd"][1:], rel=0.1)
    assert np.corrcoef(draws[:, 3], draws[:, 4])[0, 1] > 0.95  # as in the curves themselves


def test_sample_curves_have_the_predicted_moments(fit):
    draws, predicted = fit.predict_draws(NEW[:2], 4000, seed=1), fit.predict(NEW[:2])
    assert list(zip(draws["response"].values, draws["row"].values, strict=True)) == list(predicted.index)
    assert ((draws.mean("draw").values - predicted["mean"]) / predicted["sd"]).abs().max() < 0.15
    assert draws.std("draw").values == pytest.approx(predicted["sd"], rel=0.2)


def test_white_noise_is_left_out_of_the_curve_and_added_to_a_run():
    fit = qq.fit(runs(30, 0, straight, 100, noise=0.05), CURVE, noise="estimate", seed=1)
    truth, noisy = runs(60, 1, straight, 100), runs(60, 1, straight, 100, noise=0.05)
    assert len(fit.parts) == 2 and fit.score(truth, noise=False)["rmse"].mean() < 0.02
    assert fit.predict(truth)["sd"].mean() < 0.03 and fit.score(truth, noise=False)["coverage"].mean() > 0.9
    assert fit.score(noisy)["coverage"].mean() == pytest.approx(0.95, abs=0.03)


def test_white_noise_that_was_not_declared_is_pointed_out():
    checks = qq.fit(runs(30, 0, straight, 40, noise=0.05), CURVE, method="map", seed=1, starts=1).diagnostics()
    assert "white noise, with a standard deviation of about 0.0" in checks and "no clear sign" not in checks


@pytest.mark.parametrize("noise", ["auto", "replicates"])
def test_replicates_show_noise_though_the_position_that_varies_most_is_exact(noise):
    table = pd.concat([runs(12, 0, lambda table, t: straight(table, t) * (2 - t), 30)] * 2, ignore_index=True)
    table.iloc[:, 4:] += np.random.default_rng(0).normal(0, 0.05, (24, 29))
    fit = qq.fit(table, CURVE, noise=noise, seed=1)
    curve, run = (fit.predict(NEW, noise=flag).loc["y_20", "sd"].median() for flag in (False, True))
    assert np.sqrt(run**2 - curve**2) == pytest.approx(0.05, rel=0.4)


def test_a_component_whose_refit_fails_leaves_the_curve_its_check(monkeypatch):
    def fail(*_):
        raise qq.EngineError("Stan could not evaluate the model.")

    monkeypatch.setattr("bayesqq._validation.curves.predicted_when_held_out", fail)
    fit = qq.fit(TRAIN, CURVE, seed=1)
    assert "the whole curve is predicted" in fit.diagnostics() and len(fit.parts) < 9


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(1e-6, 1e6), st.floats(-100, 100))
def test_the_basis_is_a_regression_on_positions_whatever_the_units(seed, unit, origin):
    values = runs(12, seed, positions=9).filter(like="y_").to_numpy()
    found = []
    for each in (values, unit * (values + origin)):
        whole = Decomposition(Curves(tuple("abcdefghi"), np.arange(9), each), [-np.inf, np.inf], logs=False)
        first, second, *_ = whole.components()
        found.append((first.name, second.name))
    components = np.column_stack([first.values, second.values])
    basis = whole.basis(components, np.eye(2), np.ones((2, 2)), is_exact=True)
    fitted, design = (
        basis.offset + components @ basis.weights.T,
        np.column_stack([np.ones(12), values[:, [*map("abcdefghi".index, found[1])]]]),
    )
    leverage = (design * np.linalg.pinv(design).T).sum(axis=1)
    assert found[0] == found[1]
    for k in np.flatnonzero(leverage < 0.9):
        brute = design[k] @ np.linalg.lstsq(np.delete(design, k, 0), np.delete(values, k, 0))[0]
        assert (fitted + basis.unseen(each, components))[k] / unit - origin == pytest.approx(brute, abs=1e-6)


def test_a_normals_score_is_that_of_a_mixture_of_one():
    moments, y = (np.array([[0.0], [3.0]]), np.array([[1.0], [0.04]])), np.array([0.7, 1.0])
    assert Normal(*moments).crps(y) == pytest.approx(Mixture(*moments).crps(y), rel=1e-6)


def test_whole_curves_are_held_out(lines):
    for table in (lines.loo(), lines.kfold(2, seed=1)):
        assert table.index.equals(lines.predict(LINES).index) and list(table["mean"].unstack(0)) == EVERY
        assert np.array_equal(table["observed"], values_of(LINES))
        assert 0 < (table["mean"] - table["observed"]).abs().max() < 0.05


def test_a_comparison_counts_each_curve_once(fit):
    other = qq.fit(TRAIN, CURVE, structure="product", kernel="exponential", method="map", seed=1, starts=1)
    scores = qq.compare({"smooth": fit, "rough": other}, NEW).scores
    gap = (other.score(NEW)["nlpd"] - fit.score(NEW)["nlpd"]).mean()
    assert scores.loc["rough", "elpd_behind"] == pytest.approx(len(NEW) * gap)
    assert scores.loc["smooth", "rmse"] == pytest.approx(
        np.sqrt(np.mean((fit.predict(NEW)["mean"] - values_of(NEW)) ** 2))
    )


def test_a_gross_error_is_named_though_the_first_component_misses_it():
    table = TRAIN.copy()
    table.loc[7, ["y_1", "y_2"]] += 0.5
    fit = qq.fit(table, CURVE, seed=1)
    assert next(iter(fit.parts)) not in ("y_1", "y_2") and fit.outliers().index.unique().tolist() == [7]
    assert "contradict the curve in row 7" in fit.diagnostics()


def test_the_next_run_serves_the_whole_curve():
    """The position that varies most is sure everywhere. The others have had no runs where v is large."""
    table = runs(20, 0, lambda table, t: np.outer(table["u"], 9 * (1 - t)) + np.outer(np.sin(9 * table["v"]), t))
    fit = qq.fit(table.drop(columns="z").query("v < 0.6"), CURVE, bounds={"v": (0, 1)}, seed=1)
    assert fit.suggest()["v"].item() > 0.75


def test_sobol_indices_along_the_curve(lines):
    t, table = np.linspace(0, 1, 21), lines.sensitivity()
    share = t**2 / (t**2 + (1 - t) ** 2)
    assert table.xs("u", level="factor")["total"].to_numpy() == pytest.approx(share, abs=0.02)
    assert table.xs("v", level="factor")["first_order"].to_numpy() == pytest.approx(1 - share, abs=0.02)
    assert lines.sensitivity(response=15).loc["u", "total"] == pytest.approx(share[15], abs=0.02)


def test_a_position_is_a_response_for_decisions(lines):
    best = lines.optimum(20, maximize=True, constraints={"y_10": (None, 0.3)})  # the greatest u, with u + v < 0.6
    assert best.response == "y_20" and best.setting == pytest.approx({"u": 0.6, "v": 0}, abs=0.01)
    new = {"u": [0.9, 0.9, 0.1], "v": [0.1, 0.9, 0.1]}
    assert lines.probability(new, above=0.5, response="y_15").tolist() == pytest.approx([1, 1, 0])
    assert lines.probability(new, above={20: 0.5}, below={0: 0.5}).tolist() == pytest.approx([1, 0, 0])
    spread = lines.propagate(dict.fromkeys("uv", stats.norm(0.5, 0.1)), response=10, samples=20_000)
    assert spread.probability(above=0.6)["estimate"].item() == pytest.approx(stats.norm.sf(2**0.5), abs=0.005)
    assert lines.suggest(criterion="improvement", response=0)["v"].item() < 0.05
    assert len(lines.suggest(2)) == 2


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"limits": (0.5, None)}], ids=str)
def test_the_gradient_and_the_exported_file_follow_the_prediction(options, tmp_path):
    train = runs(10, 0, lambda table, t: 0.5 + straight(table, t) ** 3, 4).drop(columns="z")
    fit, new = qq.fit(train, CURVE, method="map", seed=1, starts=1, jitter=1e-6, **options), NEW[["u", "v"]][:9]
    up, down = (fit.predict(new.assign(u=new["u"] + step))["mean"] for step in (1e-4, -1e-4))
    assert fit.gradient(new)["u"].to_numpy() == pytest.approx((up - down) / 2e-4, abs=1e-3)
    fit.export(tmp_path / "curve.onnx")
    mean, sd = onnxruntime.InferenceSession(tmp_path / "curve.onnx").run(None, {x: new[x].to_numpy() for x in new})
    assert np.column_stack([mean.T.ravel(), sd.T.ravel()]) == pytest.approx(fit.predict(new)[["mean", "sd"]], abs=1e-5)
    assert fit.predict(new)["lower"].min() >= options.get("limits", [-np.inf])[0]


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for other in (qq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert other.predict(NEW).equals(fit.predict(NEW)) and other.diagnostics() == fit.diagnostics()
        assert np.array_equal(other.loo()["observed"], values_of(TRAIN))
        assert type(other.model) is type(fit.model)


def test_its_plots_are_along_the_positions(fit):
    line = qq.plots.curves(fit, NEW[:2]).lines[0]
    assert line.get_xdata() == pytest.approx(np.arange(21))
    assert line.get_ydata() == pytest.approx(fit.predict(NEW[:1])["mean"])
    assert qq.plots.loo(fit, response=4).get_xlabel() == "Observed y_4"


def test_the_command_line_names_the_columns_by_a_pattern(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LINES.to_csv("runs.csv", index=False)
    assert not main(["analyze", "runs.csv", "--curve", "y_*", "--seed", "1"])
    assert "Sensitivity along the curve" in (tmp_path / "runs.html").read_text() and capsys.readouterr()
    assert not main(["predict", "runs.nc", "runs.csv"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table)[:5] == ["u", "v", "response", "position", "mean"]
    assert table["mean"].to_numpy() == pytest.approx(table.eval("v + (u - v) * position / 20"), abs=1e-3)
    assert not main(["optimum", "runs.nc", "--response", "20"]) and "minimum of y_20" in capsys.readouterr().out
    assert main(["analyze", "runs.csv"]) == 1 and "--curve" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.optimum(), "optimum is for one position.*response='y_20'"),
        (lambda fit: fit.probability(NEW, above=1), "probability is for one position"),
        (lambda fit: fit.effects("u"), "effects is for one position"),
        (lambda fit: fit.optimum(3.4), "no position 3.4. The nearest is 3"),
        (lambda fit: fit.optimum("y_0"), "is 0 at 'y_0' in every run"),
        (lambda fit: fit.predict_components(NEW), r"fit.parts\[name\].predict_components"),
        (lambda fit: fit.predict(NEW, student=True), r"fit.parts\[name\].predict"),
        (lambda fit: fit.to_arviz(predictions=NEW), "predict_draws"),
        (lambda fit: fit.score(with_gap(NEW, 2, "y_5")), "row 2 has a gap, at 'y_5'"),
        (lambda fit: qq.search(fit.model), "not for a whole curve"),
        (lambda _: qq.Model(TRAIN, CURVE), r"Use qq.fit"),
        (lambda _: qq.fit(TRAIN, CURVE, noise="robust"), "noise='estimate'"),
        (lambda _: qq.fit(TRAIN, CURVE, transform="log"), "'y_0', row 0: 0 has no logarithm"),
        (lambda _: qq.fit(with_gap(TRAIN, [3, 8], "y_4"), CURVE), "row 3 has a gap, at 'y_4'.*missing='drop'"),
        (lambda _: qq.fit(with_gap(TRAIN, 3, "y_4"), CURVE, missing="failed"), "row 3 has a gap"),
        (lambda _: qq.fit(TRAIN.assign(y_04=1.0), CURVE), "'y_4' and 'y_04' are both at the position 4"),
        (lambda _: qq.fit(TRAIN, qq.Curve("t*")), "fits 0 of the table's columns"),
        (lambda _: qq.fit(TRAIN, qq.Curve({"y_1": 1, "y_99": 2})), "no column 'y_99'"),
        (lambda _: qq.Curve(dict(enumerate(range(10_001)))), "10,000 positions"),
        (lambda _: qq.Curve(["a", "b"]), "each column's position"),
        (lambda _: qq.Curve({"a": 1, "b": np.nan}), "position of 'b'"),
    ],
)
def test_what_cannot_be_done_names_the_way(fit, ask, words):
    with pytest.raises(qq.InputError, match=words):
        ask(fit)


def test_rows_that_are_dropped_or_failed_take_their_curves_with_them():
    table, options = with_gap(with_gap(LINES, 2, "y_4"), 5, "u"), {"method": "map", "seed": 1, "starts": 1}
    with pytest.warns(qq.DataWarning, match="row [25]"):
        fit = qq.fit(table.set_axis([0] * 2 + [*range(2, 16)]), CURVE, missing="drop", **options)
    assert np.array_equal(fit.loo()["observed"], values_of(LINES.drop([2, 5])))
    fit = qq.fit(with_gap(LINES, LINES["u"] > 0.7, EVERY), CURVE, missing="failed", **options)
    assert np.array_equal(fit.loo()["observed"], values_of(LINES[LINES["u"] <= 0.7]))
    assert fit.success({"u": [0.2, 0.95], "v": 0.5}).round().tolist() == [1, 0]
