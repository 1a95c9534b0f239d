"""Levels that are copies, or negatives, of each other, and the runs that they make redundant."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc
from tables import mixed_model
from test_density import JITTER, check_gradient, dense_at, random_points

import bayesqq as qq
from bayesqq._engines import ENGINES
from bayesqq._inference import ties
from bayesqq._options.correlations import LooselyShrunk, Shrunk
from bayesqq._options.tied import Tied, tie
from bayesqq._program import Density, Fixed, Target
from bayesqq._program.redundancy import redundant_runs

TIES = "takes these ties as exact"
NEW = pd.DataFrame(np.random.default_rng(1).random((30, 2)), columns=["u", "v"]).assign(a=["p", "q"] * 15)


def crossed(seed=0, sites=12, **levels):
    table = pd.DataFrame(qmc.LatinHypercube(2, seed=seed).random(sites), columns=["u", "v"])
    for name, labels in levels.items():
        table = table.merge(pd.DataFrame({name: list(labels)}), how="cross")
    return table


def surface(table):
    """Level q has a surface of its own, and every other level has p's."""
    return np.sin(4 * table["u"] + (table["a"] == "q")) + table["u"] * np.cos(3 * table["v"])


def model_of(table, y=surface, **options):
    return qq.Model(table.assign(y=y(table)), "y", **options)


@pytest.mark.parametrize("copies", [np.eye(3)[[0, 1, 0, 2]], [[1, 0], [0, 1], [0, -1], [1, 0]], [[1], [-1], [1], [1]]])
def test_a_tied_likelihood_equals_the_dense_formula_and_its_gradients_are_right(copies, engine):
    design, copies = mixed_model(jitter=JITTER)._design, np.array(copies, dtype=float)
    forms = [tie(copies, np.eye(4)), Shrunk()]
    target = Target(design, Density.LIKELIHOOD, Fixed(), forms=forms)
    stan, points = ENGINES[engine](target.data), random_points(target)
    expected = [dense_at(target, stan, raw, {}).log_likelihood() for raw in points]
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)

    matrices, signs = target.matrices(stan.quantities(points))[0], copies @ copies.T
    assert matrices[:, signs != 0] == pytest.approx(np.tile(signs[signs != 0], (3, 1)), abs=1e-13)
    assert np.isfinite(np.linalg.cholesky(matrices)).all()
    for density in (Density.MODE, Density.POSTERIOR):
        target = Target(design, density, Fixed(), forms=forms)
        check_gradient(ENGINES[engine](target.data), random_points(target)[0])


@pytest.mark.parametrize("form", [Shrunk(), LooselyShrunk()])
def test_a_copied_level_leaves_the_posterior_density_as_it_was(form, engine):
    """The variance has a prior of its own, since the default one scales to the whole table."""
    priors, values = qq.Priors(variance=qq.InverseGamma(3, 2)), []
    points = 1 + 0.5 * np.random.default_rng(0).standard_normal((3, 5))
    for levels, used in [("pq", form), ("pqr", Tied(np.array([[1.0, 0], [0, 1], [1, 0]]), form))]:
        design = model_of(crossed(a=levels), priors=priors, jitter=1e-10)._design
        target = Target(design, Density.POSTERIOR, Fixed(), forms=[used])
        values.append(np.diff(ENGINES[engine](target.data).gradients(points)[0]))
    assert values[1] == pytest.approx(values[0], abs=5e-3)


@settings(max_examples=25)
@given(
    process=st.lists(st.integers(0, 2), min_size=4, max_size=4),
    sign=st.lists(st.sampled_from([-1.0, 1.0]), min_size=4, max_size=4),
    structure=st.sampled_from(["product", "additive"]),
    mean=st.sampled_from(["0", "1", "1 + u + a"]),
    seed=st.integers(0, 99),
)
def test_the_redundant_runs_are_what_the_covariance_and_the_trend_lack_in_rank(process, sign, structure, mean, seed):
    rng = np.random.default_rng(seed)
    table = crossed(seed, 4, a="pqrs", b="xy").sample(27, random_state=rng).assign(y=rng.standard_normal(27))
    design = qq.Model(table, "y", structure=structure, mean=mean)._design
    copies = np.array(sign)[:, None] * (np.array(process)[:, None] == np.unique(process))
    forms, (a, b), x = [tie(copies, np.eye(4)), Shrunk()], design.points.z.T, design.points.x

    kernel = np.exp(-30 * ((x[:, None] - x) ** 2).sum(axis=2))
    of_a, of_b = (copies @ copies.T)[a][:, a], np.equal.outer(b, b)
    span = np.hstack([kernel * (of_a * of_b if structure == "product" else of_a + of_b), design.regressors])
    lacking = len(x) - np.linalg.matrix_rank(span)
    assert redundant_runs(design, forms) == 0  # the response is random, and so disagrees
    assert redundant_runs(replace(design, y=span @ rng.standard_normal(span.shape[1])), forms) == lacking


@pytest.mark.parametrize("seed", range(3))
def test_a_factor_with_no_effect_changes_no_prediction(seed):
    """Both tables have the same spread, and so the same priors."""
    without = model_of(crossed(seed, a="pq")).map(seed)
    fit = model_of(crossed(seed, a="pq", b="xyz")).map(seed)
    assert "all levels of 'b' are alike" in fit.diagnostics() and "repeat the inputs" not in fit.diagnostics()
    pd.testing.assert_frame_equal(fit.predict(NEW.assign(b="y")), without.predict(NEW), rtol=0.02, atol=1e-3)


def test_levels_that_differ_by_their_trend_alone_are_tied():
    table = crossed(a="prs")
    fit = model_of(table, lambda t: surface(t) + 2 * (t["a"] == "s"), mean="1 + a").map(1)
    assert "all levels of 'a' are alike" in fit.diagnostics()
    assert fit.parameters["beta"].sel(term="a[T.s]").item() == pytest.approx(2)


@pytest.mark.parametrize("order", ["pqrs", "srqp", "qspr"])
def test_copies_and_negatives_are_found_in_any_order_of_the_levels(order):
    def fitted(levels):
        table = crossed(a="pqrs").astype({"a": pd.CategoricalDtype(list(levels))})
        return model_of(table, lambda t: surface(t) * np.where(t["a"] == "s", -1, 1)).map(1)

    fit = fitted(order)
    assert fit.correlation().loc["p", ["r", "s"]].to_numpy() == pytest.approx([1, -1], abs=1e-13)
    assert "a copy of" in fit.diagnostics() or "the negative of" in fit.diagnostics()
    pd.testing.assert_frame_equal(fit.predict(NEW), fitted("pqrs").predict(NEW), rtol=0.02, atol=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [1e-4, 1e-2])
def test_a_small_difference_that_the_runs_show_is_not_tied(size, sign):
    def nearly(table):
        return np.where(table["a"] == "r", sign * surface(table) + size * np.sin(5 * table["v"]), surface(table))

    assert TIES not in model_of(crossed(a="pqr"), nearly).map(1).diagnostics()


@pytest.mark.parametrize("options", [{"priors": qq.Priors(correlation=qq.LKJ())}, {"correlation": "EC"}])
def test_a_fit_without_ties_says_that_runs_repeat(options):
    table = crossed(a="pq", b="xyz")
    for fit in (model_of(table, **options).map(1), model_of(table).mle(1)):
        assert "48 of 72 runs repeat" in fit.diagnostics() and TIES not in fit.diagnostics()


def test_a_floor_is_not_taken_for_repeated_runs():
    fit = model_of(crossed(a="pq", b="xy"), lambda t: (surface(t) - 0.9 + 0.1 * (t["b"] == "x")).clip(lower=0)).mle(1)
    assert "repeat the inputs" not in fit.diagnostics()


@pytest.mark.slow
def test_a_tied_posterior_converges_and_serves_every_answer(engine, tmp_path):
    options = {"engine": engine, "jitter": 1e-11}
    fit = model_of(crossed(sites=20, a="pqr", b="xy"), **options).sample(1)
    assert fit.converged and "level 'p' of 'a' is a copy of 'r'" in fit.diagnostics()
    assert fit.summary().loc["correlation_a[r, p]", ["mean", "sd"]].to_numpy() == pytest.approx([1, 0], abs=1e-13)
    assert fit.parameters["correlation_a"].sel(a_row="p", a_column="q").std() > 1e-4
    new = NEW.assign(b="x")
    tied, without = fit.predict(new), model_of(crossed(sites=20, a="pq"), **options).sample(1).predict(NEW)
    assert (abs(tied["mean"] - without["mean"]) < 0.2 * without["sd"]).all()
    assert tied["sd"].to_numpy() == pytest.approx(without["sd"], rel=0.15)
    assert fit.sensitivity().loc["b"].abs().max() < 1e-6

    fit.report(tmp_path / "fit.html")
    qq.plots.posterior(fit)
    plt.close("all")
    fit.save(tmp_path / "fit.nc")
    loaded = qq.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new))
    assert loaded.diagnostics() == fit.diagnostics()


@pytest.mark.parametrize("seed", range(3))
def test_opposite_levels_are_found_though_no_runs_share_their_inputs(seed):
    def waves(table):
        phase = table["a"].map({"p": 0, "q": 0.5, "r": np.pi, "s": 1.3, "t": 1.9})
        return np.sin(4 * table["u"] + phase) * (1 + table["v"]) + np.sin(phase) * np.cos(2 * phase * table["v"])

    fit = model_of(crossed(seed, 80).assign(a=list("pqrst") * 16), waves).map(seed)
    assert "trend: level 'p' of 'a' is the negative of 'r'. To" in fit.diagnostics()


@pytest.mark.slow
def test_one_tie_lets_weaker_evidence_find_more_and_they_are_true(monkeypatch):
    """In Deng's first example, the levels -50 and 50 of each of five factors are negatives. Level 0 is neither's."""

    def ties_found():
        fits = [qq.examples.deng(1, seed=seed).model(structure="additive").map(seed) for seed in range(8)]
        matrices = np.array([fit.correlation(f"z{j}") for fit in fits for j in range(1, 6)])
        assert np.abs(matrices[:, 1, [0, 2]]).max() < 0.99
        return np.sum(matrices[:, 0, 2] < -1 + 1e-13)

    found = ties_found()
    monkeypatch.setattr(ties, "_FURTHER_RATIO", ties._FIRST_RATIO)
    assert found > ties_found()
