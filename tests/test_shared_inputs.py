"""The check that leaves out all the runs at the same inputs together."""

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy.stats import qmc
from tables import cross_array, mixed_model, mixed_table

import bayesqq as qq

NARROW = "look too narrow at new inputs"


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
def test_the_scores_equal_a_plain_prediction_from_the_other_runs(runs):
    fit = mixed_model(runs, jitter=1e-6).map(seed=1)
    dense, process = Dense(runs, fit.parameters, {}, 1e-6), fit._fitted.emulator.process(0)
    rows = np.array([0, 3, 7])
    rest = np.setdiff1d(np.arange(len(runs)), rows)
    residual = dense.y - dense.F @ fit.parameters["beta"].to_numpy()
    weights = np.linalg.solve(dense.K[np.ix_(rest, rest)], dense.K[np.ix_(rest, rows)])
    variance = np.diag(dense.K[np.ix_(rows, rows)] - dense.K[np.ix_(rows, rest)] @ weights)
    expected = (residual[rows] - residual[rest] @ weights) / np.sqrt(variance)
    assert process.scores_left_out(fit._design.repeats.point_of_run[rows]) == pytest.approx(expected, rel=1e-4)


def test_the_note_goes_with_intervals_that_miss_new_runs():
    rows = []
    for difference in (along_one_input, as_rich):
        for seed in range(6):
            fit = qq.Model(table(14, seed, difference), "y").map(seed=seed)
            rows.append((NARROW in fit.diagnostics(), fit.score(table(100, 99, difference))["coverage"]))
    noted, coverage = map(np.array, zip(*rows, strict=True))
    assert noted.sum() >= 3
    assert (~noted).sum() >= 3
    assert np.median(coverage[noted]) < 0.6
    assert np.median(coverage[~noted]) > 0.85


def test_levels_that_are_independent_or_have_their_own_inputs_are_not_judged(monkeypatch):
    monkeypatch.setattr("bayesqq._analysis.shared_inputs._LEAST_COVERAGE", 1.1)
    shared = table(8, 0, as_rich)
    assert NARROW in qq.Model(shared, "y").map(seed=1).diagnostics()
    assert NARROW not in qq.Model(shared, "y", structure="independent").map(seed=1).diagnostics()
    assert NARROW not in qq.Model(shared.assign(u=shared["u"] + 0.01 * shared.index), "y").map(seed=1).diagnostics()
