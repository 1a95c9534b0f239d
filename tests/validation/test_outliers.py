"""Runs that the others contradict, and fits that leave them out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from tables import NOISY, REPLICATED, ROUNDING, assert_same_density, mixed_model, rmse, seeds, surface

import bayesqq as qq
from bayesqq._model import defaults
from bayesqq._predict import local
from bayesqq._studies.compare import _without_discounted
from bayesqq._validation.outliers import _among_so_many, _Errors

TRUTH, CLEAN = surface(200, 99), "No run is contradicted"


def spoiled(table, faults, name="y"):
    """Each fault is a row's position, and what its response is multiplied by."""
    factors = np.ones(len(table))
    factors[list(faults)] = list(faults.values())
    return table.assign(**{name: table[name] * factors})


@pytest.mark.parametrize(
    "options", [{"table": NOISY, "noise": "estimate"}, {"table": REPLICATED, "noise": "estimate", "mean": "1 + x"}]
)
def test_the_closed_form_equals_plain_predictions_from_the_runs_that_stay(options):
    fit, table, aside = mixed_model(**options, jitter=1e-9).map(seed=1), options["table"], [5, 0, 1]
    errors, scale = _Errors(fit._analysis.emulator.process(0)), fit._problem.scaling.scale.item()
    for run in aside:
        errors.set_aside(run)

    def predicted(rows, without):
        mean, covariance = Dense(table.drop(without), fit.parameters, options, 1e-9).predict(table.loc[rows])
        return table["y"][rows].to_numpy() - mean, covariance.diagonal() + float(fit.parameters["noise_variance"])

    (error, variance), (last_error, last_variance) = predicted(aside, aside), predicted([6], [*aside, 6])
    assert errors.of_those_aside()[0] * scale == pytest.approx(error, rel=ROUNDING)
    assert errors.of_those_aside()[1] * scale**2 == pytest.approx(variance, rel=ROUNDING)
    assert errors.scores()[6] == pytest.approx((last_error / np.sqrt(last_variance)).item(), rel=ROUNDING)


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("faults", [{11: 10}, {3: 0.1, 20: -1, 41: 1.5}], ids=["one", "three"])
def test_any_fit_names_them_and_only_a_robust_one_leaves_them_out(faults, seed):
    clean = surface(60, seed, noise=0.05).rename(index="run {}".format)
    table, names = spoiled(clean, faults), [f"run {row}" for row in faults]
    plain, robust = (qq.fit(table, "y", noise=noise, seed=seed) for noise in ("estimate", "robust"))
    for fit in (plain, robust):
        assert fit.outliers().index.tolist() == names and all(name in fit.diagnostics() for name in names)
        assert fit.outliers()["discounted"].tolist() == [fit is robust] * len(names)
    assert "noise='robust'" in plain.diagnostics() and "Add runs" not in plain.diagnostics()
    assert robust.outliers()["mean"].to_numpy() == pytest.approx(clean["y"][names], abs=0.3)
    assert rmse(robust, TRUTH) < 0.05 < rmse(plain, TRUTH)


@pytest.mark.parametrize("seed", seeds(5))
def test_an_error_that_a_fit_to_exact_runs_can_bend_to_is_named(seed):
    table = surface(40, seed)
    table.loc[9, "y"] += 1.5 * table["y"].std()
    assert qq.fit(table, "y", seed=1).outliers().index.tolist() == [9]


@pytest.mark.parametrize("seed", seeds(3))
def test_a_gross_error_neither_hides_a_lesser_one_nor_takes_good_runs_with_it(seed):
    table = spoiled(surface(50, seed), {3: 100, 20: 10, 41: 1.1})
    assert qq.fit(table, "y", noise="robust", seed=1).outliers().index.tolist() == [3, 20, 41]


def test_a_robust_model_is_that_of_the_other_runs():
    table, options = spoiled(surface(40, noise=0.05), {7: -1}), {"structure": "adaptive"}
    options["bounds"] = {"u": (0, 1), "v": (0, 1)}
    model = qq.Model(table, "y", noise="robust", jitter=1e-10, **options).map(seed=1, starts=1).model
    assert_same_density(model, qq.Model(table.drop(7), "y", noise="estimate", jitter=1e-10, **options), 1e-9)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_clean_table_names_none_and_loses_nothing(seed):
    table = surface(30 + 10 * seed, seed, noise=0.1)
    plain, robust = (qq.fit(table, "y", noise=noise, seed=seed) for noise in ("estimate", "robust"))
    for fit in (plain, robust, qq.fit(surface(30, seed), "y", seed=seed)):
        assert fit.outliers().empty and CLEAN in fit.diagnostics() and "note" not in fit.diagnostics()
    assert robust.predict(TRUTH).equals(plain.predict(TRUTH))


def test_a_narrow_peak_is_kept_and_called_possibly_real():
    x = np.linspace(0, 1, 31)
    fit = qq.fit({"x": x, "y": x + 3 * np.exp(-(((x - 0.5) / 0.008) ** 2))}, "y", noise="none", seed=1)
    assert fit.outliers().index.tolist() == [15] and "possibly real" in fit.diagnostics()
    assert fit.predict({"x": 0.5})["mean"].item() == pytest.approx(3.5, abs=1e-3)


@pytest.mark.parametrize("method", ["mle", "map", "laplace", "nuts"])
def test_every_method_finds_them(method):
    options = {"draws": 20, "warmup": 40, "chains": 2} if method == "nuts" else {}
    table = spoiled(surface(36, noise=0.05), {4: 2})
    for noise in ("estimate", "robust"):
        fit = qq.fit(table, "y", structure="product", noise=noise, method=method, seed=1, **options)
        assert fit.outliers()["discounted"].to_dict() == {4: noise == "robust"}


def replicated(copies, seed, sd):
    table = surface(15, seed).loc[lambda t: t.index.repeat(copies)].reset_index(drop=True)
    return table.assign(y=table["y"] + sd(table) * np.random.default_rng(seed).standard_normal(len(table)))


@pytest.mark.parametrize("copies", [2, *(pytest.param(count, marks=pytest.mark.thorough) for count in (3, 8))])
@pytest.mark.parametrize("noise", ["replicates", "robust"])
def test_one_replicate_is_named_and_not_its_point(noise, copies):
    table = spoiled(replicated(copies, 0, lambda _: 0.05), {9: 1.5})
    for fit in (qq.fit(table, "y", noise=noise, seed=1), qq.Model(table, "y", noise=noise).mle(seed=1, starts=2)):
        assert fit.outliers().index.tolist() == [9]


@pytest.mark.parametrize("copies", [2, 3, 20])
def test_replicates_that_are_noisier_in_places_are_no_errors(copies):
    for seed in range(3):
        assert qq.fit(replicated(copies, seed, lambda t: 0.02 * 15 ** t["u"]), "y", seed=1).outliers().empty


def test_a_robust_fit_to_few_runs_says_that_it_could_not_look():
    assert "needs more than 8 runs" in qq.fit(surface(8), "y", noise="robust", seed=1).diagnostics()


def test_one_response_of_a_row_is_left_out_and_not_the_other():
    table = surface(40, noise=0.05).assign(cost=lambda t: 3 * t["y"] + t["u"] + surface(40, 1, 0.1)["y"] / 50)
    fit = qq.fit(spoiled(table, {8: 3}, "cost"), ["y", "cost"], noise="robust", seed=1)
    assert fit.outliers()["response"].to_dict() == {8: "cost"} and "cost: The fit leaves out" in fit.diagnostics()


def test_a_large_table_is_checked_on_every_run(monkeypatch):
    for name, value in {"EXACT_POINTS": 100, "_CELL": 50, "_NEAR": 100, "_SPREAD": 20}.items():
        monkeypatch.setattr(local, name, value)
    monkeypatch.setattr("bayesqq._predict.emulator.EXACT_POINTS", 100)
    monkeypatch.setattr(defaults, "_EXACT_POINTS", 100)
    table = spoiled(surface(160, noise=0.05), {0: 10, 159: 3})
    plain, robust = (qq.fit(table, "y", noise=noise, seed=1) for noise in ("estimate", "robust"))
    assert plain._analysis.emulator.is_local and "That is poor" in plain.diagnostics()
    assert 0 in plain.outliers().index and robust.outliers().index.tolist() == [0, 159]
    assert rmse(robust, TRUTH) < 0.05


def test_the_tails_of_a_large_table_are_no_errors_unless_they_are_many():
    one, many = np.array([1.5, 0.5]), np.r_[np.full(30, 1.5), 0.5]
    assert _among_so_many(one, np.full(2, 90)) == pytest.approx(one)
    assert _among_so_many(one, np.full(2, 1600))[0] == pytest.approx(0.75)
    assert _among_so_many(many, np.full(31, 1600)) == pytest.approx(many)


def test_a_comparison_keeps_the_good_runs_that_share_a_discounted_runs_value():
    table = surface(48, noise=0.05).round({"y": 1})
    table.loc[table["y"].idxmin(), "y"] = table["y"][table["y"] > 6.8].mode()[0]
    robust, plain = (qq.Model(table, "y", noise=noise).map(seed=1, starts=2) for noise in ("robust", "estimate"))
    assert len(robust.outliers()) == 1
    fits = {"robust": robust._analysis, "plain": plain._analysis}
    kept, _ = _without_discounted(fits, {"robust": robust.loo(), "plain": plain.loo()}, "")
    assert all(rows.index.equals(table.index.drop(robust.outliers().index)) for rows in kept.values())


def test_a_search_ranks_models_on_the_other_runs_and_stays_robust():
    table = spoiled(surface(24, noise=0.05), {5: 10})
    ranking, best = qq.search(qq.Model(table, "y", noise="robust", correlation="EC"), seed=1)
    assert ranking["bic"].to_numpy() == pytest.approx(
        ranking["parameters"] * np.log(23) - 2 * ranking["log_likelihood"]
    )
    assert ranking["nlpd"].max() < 1
    assert best.map(seed=1).outliers()["discounted"].to_dict() == {5: True}


def test_a_selection_of_levels_leaves_them_out_and_checks_its_fit():
    table = spoiled(surface(60, noise=0.03), {6: 3})
    fit = qq.select_auxiliary(qq.Model(table, "y", noise="robust"), "drill", seed=1).fit
    assert fit.outliers()["discounted"].to_dict() == {6: True} and "On held-out runs" in fit.diagnostics()
    assert rmse(fit, TRUTH.query("tool == 'drill'")) < 0.1


def test_a_robust_fit_keeps_its_whole_table(tmp_path):
    table = spoiled(surface(40, noise=0.05), {7: 10})
    fit = qq.fit(table, "y", noise="robust", seed=1)
    fit.save(tmp_path / "fit.nc")
    for again in (qq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(again.outliers(), fit.outliers())
        assert repr(again) == repr(fit) and again.predict(TRUTH).equals(fit.predict(TRUTH))
    for held_out in (fit.loo(), fit.kfold(4, seed=1)):
        assert held_out["observed"].equals(table["y"])
        assert (held_out["mean"] - surface(40)["y"]).abs().max() < 0.3
    comparison = qq.compare({"plain": qq.fit(table, "y", noise="estimate", seed=1), "robust": fit}, folds=3)
    assert comparison.scores.index[0] == "robust" and "leave out the runs" in " ".join(comparison.notes)
