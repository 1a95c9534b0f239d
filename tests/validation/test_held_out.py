"""The check that every fit makes on held-out runs."""

import re

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy.stats import qmc
from tables import REPLICATED, cross_array, mixed_model, mixed_table, seeds

import bayesqq as qq
from bayesqq._validation import held_out

NARROW = "look too narrow. This model may not suit the data: try qq.fit"


def table(sites, seed, difference):
    runs = pd.DataFrame(qmc.LatinHypercube(2, seed=seed).random(sites), columns=["u", "v"])
    runs = runs.merge(pd.DataFrame({"k": range(6)}), how="cross")
    common = np.sin(4 * runs["u"] + 2 * runs["v"]) + np.cos(3 * runs["v"])
    return runs.assign(y=common + difference(runs), z=runs["k"].astype(str)).drop(columns="k")


def along_one_input(runs):
    return np.sin((2 + 0.5 * runs["k"]) * runs["u"])


def as_rich(runs):
    return 0.5 * np.sin(4 * np.cos(runs["k"]) * runs["u"] + 4 * np.sin(runs["k"]) * runs["v"] + runs["k"])


@pytest.mark.parametrize("runs", [cross_array(), mixed_table()], ids=["kronecker", "dense"])
def test_leaving_points_out_together_equals_a_plain_prediction_from_the_others(runs):
    fit = mixed_model(runs, jitter=1e-6).map(seed=1)
    rows, scaling = np.array([0, 3, 7]), fit._problem.scaling
    mean, covariance = Dense(runs.drop(runs.index[rows]), fit.parameters, {}, 1e-6).predict(runs.iloc[rows])
    ours = fit._analysis.emulator.process(0).left_out(fit._problem.repeats.point_of_run[rows])
    assert scaling.centre + scaling.scale * ours[0] == pytest.approx(mean, rel=1e-6)
    assert scaling.scale**2 * ours[1] == pytest.approx(covariance.diagonal(), rel=1e-4)


@pytest.mark.parametrize("runs", [cross_array(), cross_array()[3:], mixed_table()], ids=["kronecker", "dense", "apart"])
def test_the_quick_way_for_a_large_table_holds_out_every_site(runs):
    """On a cross-array it takes the trend as known, as thousands of runs nearly make it. So here there is none."""
    fit = mixed_model(runs, mean="0", jitter=1e-6).map(seed=1)
    process, site = fit._analysis.emulator.process(0), held_out._sites(fit._problem)
    points, *moments = held_out._without_each_site(site, process, np.full(len(site), True))
    assert points.tolist() == list(range(len(runs)))
    for own in (np.flatnonzero(site == k) for k in np.unique(site)):
        assert np.array(moments)[:, own] == pytest.approx(np.array(process.left_out(own)), rel=1e-5)


@pytest.mark.thorough
def test_the_note_goes_with_intervals_that_miss_new_runs():
    rows = []
    for difference in (along_one_input, as_rich):
        for seed in range(6):
            fit = qq.Model(table(14, seed, difference), "y").map(seed=seed, starts=3)
            rows.append((NARROW in fit.diagnostics(), fit.score(table(100, 99, difference))["coverage"]))
    noted, coverage = map(np.array, zip(*rows, strict=True))
    assert noted.sum() >= 3
    assert (~noted).sum() >= 3
    assert np.median(coverage[noted]) < 0.6
    assert np.median(coverage[~noted]) > 0.85


@pytest.mark.thorough
def test_the_stated_error_is_that_of_real_refits_and_not_the_flattering_one():
    ratios = []
    for seed in range(3):
        fit = mixed_model(mixed_table(40, seed, noise=0.2), noise="estimate").mle(seed, starts=2)
        stated = float(re.search(r"RMSE of (\S+)", fit.diagnostics())[1])
        refitted = fit.kfold(10, seed=seed)
        ratios.append(
            [stated / np.sqrt(np.mean((refitted["mean"] - refitted["observed"]) ** 2)), stated / fit.score()["rmse"]]
        )
    to_refits, to_plug_in = np.median(ratios, axis=0)
    assert to_refits == pytest.approx(1, abs=0.25)
    assert to_plug_in > 1.2


@pytest.mark.parametrize("seed", seeds(2))
def test_a_likelihood_that_fits_every_run_is_not_flattered(seed):
    """The matrices of these levels have more entries than there are runs."""
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame(np.ndindex(10, 9, 3), columns=list("abc")).sample(frac=1, random_state=seed)
    y = np.sin(cells["a"]) + np.cos(2 * cells["b"]) * (1 + cells["c"] / 2) + rng.normal(0, 0.4, len(cells))
    runs = cells.astype(str).assign(y=y)
    fit = qq.Model(runs[:70], "y", noise="estimate").mle(seed, starts=2)
    stated, fresh = re.search(r"RMSE of (\S+) .*? hold (\d+)%", fit.diagnostics()), fit.score(runs[70:])
    assert fit.score()["rmse"] < fresh["rmse"] / 5
    assert float(stated[1]) > fresh["rmse"] / 2 and int(stated[2]) < 50 and NARROW in fit.diagnostics()


def test_a_point_fit_that_was_not_refitted_says_so():
    assert "kfold() refits" in mixed_model(REPLICATED, noise="replicates").mle(seed=1, starts=1).diagnostics()
    assert "kfold() refits" not in mixed_model(REPLICATED, noise="estimate").mle(seed=1, starts=1).diagnostics()


def test_slight_noise_is_reported_with_its_gain():
    x = np.linspace(0, 1, 40)
    model = qq.Model({"x": x, "y": np.sin(3 * x) + 1e-3 * np.random.default_rng(0).standard_normal(40)}, "y")
    exact, noisy = model.mle(seed=1), qq.Model(model._problem.runs.table, "y", noise="estimate").mle(seed=1)
    gain = float(re.search(r"gains (\S+) log-likelihood units. Use noise='estimate'", exact.diagnostics())[1])
    assert gain == pytest.approx(noisy.log_likelihood - exact.log_likelihood, abs=3)


def test_a_fit_is_not_called_poor_for_the_noise_that_replicates_show():
    x = np.linspace(0, 1, 15).repeat(40)
    runs = {"x": x, "y": np.sin(6 * x) + np.random.default_rng(0).normal(0, 1.2, len(x))}
    text = qq.Model(runs, "y").map(seed=1).diagnostics()
    assert "poor" not in text
    assert float(re.search(r"R-squared of about (\d\.\d+)", text)[1]) == pytest.approx(0.5 / (0.5 + 1.44), abs=0.07)
