"""Leave-one-out, k-fold and comparisons, against brute force."""

import re

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy import stats
from tables import (
    CASES,
    NOISY,
    REPLICATED,
    SIGMAS,
    WORTH,
    at_parameters,
    cross_array,
    mixed_model,
    mixed_table,
    quick_posterior,
    response,
)

import bayesqq as qq
from bayesqq._validation.folds import deal

BOUNDS = {"x": (0, 10), "w": (-1, 1)}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (mixed_table(), {"mean": "1 + x"}),
        (cross_array(3), {}),
        (REPLICATED, {"noise": "estimate"}),
        (REPLICATED, {"noise": qq.KnownNoise("v")}),
    ],
)
def test_leave_one_out_equals_refits_at_fixed_parameters(table, options):
    options = options | {"bounds": BOUNDS, "jitter": 1e-8}
    fit = mixed_model(table, **options).map(seed=1, starts=1)
    loo = fit.loo(level=0.9)
    assert list(loo) == ["mean", "sd", "lower", "upper", "observed"]
    assert loo["observed"].equals(table["y"])
    for row in table.index[::5]:
        refit = mixed_model(table.drop(row), **options).mle(fixed=at_parameters(fit), starts=1)
        expected = refit.predict(table.loc[[row]], level=0.9, noise=True).iloc[0]
        assert loo.loc[row].iloc[:4].to_numpy() == pytest.approx(expected, rel=1e-5)


@pytest.mark.thorough
@pytest.mark.slow
def test_a_posteriors_leave_one_out_is_that_of_a_posterior_without_the_run():
    table = mixed_table(16, noise=0.2)
    priors = qq.Priors(variance=qq.InverseGamma(3, 2))
    options = {"qualitative": [], "noise": "estimate", "bounds": BOUNDS, "priors": priors}
    loo = mixed_model(table, **options).sample(seed=1, draws=750).loo(details=True)
    row = loo.query("pareto_k < 0.5")["nlpd"].idxmax()
    refit = mixed_model(table.drop(row), **options).sample(seed=1, draws=750)
    error = np.sqrt(2 / (WORTH * 3000))  # each side is the log of a mean, of terms whose sd is about their mean
    assert loo.loc[row, "nlpd"] == pytest.approx(refit.score(table.loc[[row]])["nlpd"], abs=SIGMAS * error)
    assert loo.loc[row, "sd"] == pytest.approx(refit.predict(table.loc[[row]], noise=True)["sd"].item(), rel=0.12)


def test_the_pointwise_likelihood_is_each_runs_density_given_the_others():
    options = {"noise": "estimate"}
    fit = quick_posterior(mixed_model(REPLICATED, **options), draws=3)
    dense = Dense(REPLICATED, fit.parameters.sel(chain=1, draw=2), options, fit.jitter)
    precision = np.linalg.inv(dense.K + 1e5 * dense.F @ dense.F.T)
    expected = stats.norm(0, precision.diagonal() ** -0.5).logpdf(precision @ dense.y / precision.diagonal())
    assert fit.to_arviz().log_likelihood["y"][1, 2].to_numpy() == pytest.approx(expected, abs=1e-3)


def test_an_outlier_gets_a_warning_about_pareto_k():
    table = mixed_table(32, noise=0.02)
    table.loc[7, "y"] += 30
    fit = quick_posterior(mixed_model(table, noise="estimate", correlation="EC"), draws=150)
    with pytest.warns(qq.ConvergenceWarning, match=r"Pareto k.*row 7.*kfold"):
        fit.loo()


def test_with_a_fold_for_each_run_and_fixed_parameters_kfold_is_leave_one_out():
    model = mixed_model(mixed_table(16), jitter=1e-8)
    fit = model.mle(fixed=at_parameters(model.map(seed=1, starts=1)), starts=1)
    pd.testing.assert_frame_equal(fit.kfold(16, seed=1), fit.loo(), rtol=1e-5)


def test_kfold_keeps_replicates_together_and_says_what_it_cannot_predict():
    table = mixed_table(16, noise=0.1, copies=2)
    table.loc[:1, "kind"] = "c"
    with pytest.warns(qq.DataWarning, match="No prediction for row 0, row 1:"):
        folds = mixed_model(table, ["y", "y2"], qualitative=["kind"]).map(seed=1, starts=1).kfold(3, seed=1).loc["y"]
    assert folds["mean"].isna().sum() == 2
    assert folds["mean"][2::2].to_numpy() == pytest.approx(folds["mean"][3::2])


def test_compare_sets_fits_side_by_side():
    model, test = mixed_model(NOISY, noise="estimate", correlation="EC"), mixed_table(200, seed=4, noise=0.1)
    test = test.assign(w=0.7 * test["w"], y=lambda t: t["y"] - response(test) + response(t))  # within the runs
    blind = mixed_model(NOISY.iloc[::-1], quantitative=["x"], noise="estimate", correlation="EC").map(seed=1)
    fits = {"blind": blind, "mle": model.mle(seed=1), "posterior": quick_posterior(model)}
    found, draws = qq.compare(fits, test), fits["posterior"].parameters["variance"]
    predicted = fits["mle"].predict(test, noise=True)

    assert (
        found.scores.loc["mle", ["rmse", "coverage"]].tolist() == fits["mle"].score(test)[["rmse", "coverage"]].tolist()
    )
    assert found.scores.loc["mle", "width"] == pytest.approx((predicted["upper"] - predicted["lower"]).mean())
    assert found.scores["nlpd"].is_monotonic_increasing
    assert found.scores["elpd_behind"].to_numpy() == pytest.approx(
        200 * (found.scores["nlpd"] - found.scores["nlpd"].min())
    )
    assert found.parameters.loc["variance", "posterior"] == pytest.approx(draws.median().item())
    assert found.positions.loc["variance", "mle"] == (draws < fits["mle"].parameters["variance"]).mean()
    assert re.search("better than .*'blind'", repr(found))


def test_compare_can_refit_to_folds():
    fit = mixed_model(correlation="EC").map(seed=1, starts=1)
    scores = qq.compare({"a": fit, "b": fit}, folds=2).scores
    assert scores.loc["a", "rmse"] == scores.loc["b", "rmse"] > fit.score()["rmse"]


def test_compare_refuses_fits_of_different_runs():
    fits = {name: mixed_model(NOISY, name).map(seed=1, starts=1) for name in ("y", "y2")}
    with pytest.raises(qq.InputError, match="different runs or responses"):
        qq.compare(fits)


@pytest.mark.parametrize("seed", range(20))
def test_no_fold_takes_most_of_a_level(seed):
    table = pd.MultiIndex.from_product([list("pqrs"), list("vwxyz")], names=["a", "b"]).to_frame(index=False)
    runs = qq.Model(table.assign(y=np.sin(np.arange(20))), "y")._problem.runs
    fold = deal(runs, 5, np.random.default_rng(seed))
    assert all(pd.crosstab(table[name], fold).max(axis=None) <= 2 for name in "ab")
    assert np.bincount(fold).min() >= 3


def test_a_fold_that_leaves_too_few_runs_is_named_as_the_cause():
    with pytest.raises(qq.InputError, match=r"more folds.*has one point"):
        mixed_model(normalize=True).map(seed=1, starts=1).kfold(2, seed=1)


def test_a_mean_of_many_runs_is_scored_with_the_noise_of_a_mean():
    table = mixed_table(noise=0.1).assign(v=1.0, n=100)
    fit = mixed_model(table, noise=qq.Replicates(variance="v", count="n"), correlation="EC").mle(seed=1, starts=1)
    test = mixed_table(seed=1, noise=0.1).assign(n=[100, 4] * 12)
    function = fit.predict(test)
    density = stats.norm.logpdf(test["y"], function["mean"], np.sqrt(function["sd"] ** 2 + 1 / test["n"]))
    assert fit.score(test)["nlpd"] == pytest.approx(-density.mean())


def test_an_index_named_response_does_not_disturb_the_scores():
    table = mixed_table(16).rename_axis("response")
    fit = mixed_model(table, ["y", "y2"], correlation="EC").map(seed=1, starts=1)
    pd.testing.assert_series_equal(fit.score(table), fit.score(table.rename_axis(None)))
    assert list(qq.compare({"a": fit, "b": fit}).scores.index) == ["a", "b"]


@pytest.mark.thorough
def test_by_default_compare_does_not_reward_a_fit_for_having_seen_the_runs():
    """On pure noise nothing can be predicted, yet the MLE's closed-form scores say otherwise."""
    flattered, fair = [], []
    for seed in range(3):
        table = mixed_table(32, seed).assign(y=np.random.default_rng(seed + 50).standard_normal(32))
        mle = mixed_model(table, noise="estimate").mle(seed=1, starts=2)
        found = qq.compare({"a": mle, "b": mle})
        flattered.append(mle.score()["nse"])
        fair.append(found.scores.loc["a", "nse"])
        assert "'b' cannot be told apart from 'a'" in repr(found)
    assert np.mean(fair) < 0 < np.mean(flattered)


def test_compare_says_when_it_cannot_refit(monkeypatch):
    fit = mixed_model(correlation="EC").map(seed=1, starts=1)
    monkeypatch.setattr("bayesqq._studies.compare._MOST_REFITTED", 10)
    found = qq.compare({"a": fit})
    assert found.scores.loc["a", "rmse"] == fit.score()["rmse"]
    assert "too many runs" in found.notes[0] and "flatter" in found.notes[0]


def test_the_responses_of_a_run_are_left_out_together():
    options = {"qualitative": ["kind"], "bounds": BOUNDS, "jitter": 1e-8}
    fit = mixed_model(NOISY, ["y", "y2"], **options).map(seed=1, starts=1)
    process, loo = fit._analysis.emulator.process(0), fit.loo()
    data, point = process.data, fit._problem.repeats.point_of_run
    covariance = process.covariance.between(data, data) + np.diag(process.covariance.white(data))
    for row in (0, 7):
        out = point[fit._problem.runs.row == row]
        rest = np.setdiff1d(point, out)
        trend = data.regressors
        system = np.block([[covariance[np.ix_(rest, rest)], trend[rest]], [trend[rest].T, np.zeros((2, 2))]])
        weights = np.linalg.solve(system, np.vstack([covariance[np.ix_(rest, out)], trend[out].T]))[:-2]
        expected = data.centre[out] + data.scale[out] * (process.y[rest] @ weights)
        assert loo.xs(row, level=1)["mean"].to_numpy() == pytest.approx(expected, rel=1e-5)


def test_the_responses_of_a_run_share_their_importance_weights():
    fit = quick_posterior(mixed_model(**CASES["two responses"]))
    shapes = fit.loo(details=True)["pareto_k"]
    assert shapes["y"].to_numpy() == pytest.approx(shapes["y2"].to_numpy())


def test_a_round_number_by_position_is_named_as_the_seed(recwarn):
    model = mixed_model(qualitative=[])
    model.sample(seed=2000, method="quick")
    assert not recwarn
    with pytest.warns(qq.DataWarning, match="2000 is the seed.*draws=2000"):
        model.sample(2000, method="quick")


def test_the_relative_error_is_a_median_over_the_runs_that_are_not_zero():
    fit, test = mixed_model().map(seed=1, starts=1), mixed_table(4, seed=3)
    test["y"] = fit.predict(test)["mean"] / [1.1, 0.7, 1.2, np.inf]
    assert fit.score(test)["arpe"] == pytest.approx(0.2)


def test_compare_gives_the_cause_of_a_failed_refit_and_no_advice_that_does_not_apply():
    table = pd.concat([NOISY.query("kind == 'a'"), NOISY.query("kind == 'b'")[:2]])
    fit = mixed_model(table, qualitative=["kind"], normalize=True).map(seed=1, starts=1)
    assert "a refit failed (Level 'b' of 'kind' has one point" in qq.compare({"a": fit}).notes[0]
