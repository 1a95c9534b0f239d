"""Levels that are exact linear combinations of each other, and the coordinates in which they are sampled."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from tables import PHASES, waves
from test_density import check_gradient

import bayesqq as qq
from bayesqq._engines import ENGINES
from bayesqq._errors import EngineError
from bayesqq._inference.chains import Chains
from bayesqq._options.correlations import Shrunk
from bayesqq._options.dependent import Dependent
from bayesqq._options.tied import Tied
from bayesqq._program import Density, Fixed, Target


def nearly_singular(m, rng, least=1e-4):
    root = rng.standard_normal((m, m - 1))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return (1 - least) * root @ root.T + least * np.eye(m)


def random_form(m, rng):
    """One direction of each regression is confined."""
    form, rows = Dependent.about(nearly_singular(m, rng)), np.triu_indices(m, 1)[1]
    directions = rng.standard_normal(len(rows)) * (rows == np.arange(1, m)[:, None])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return replace(form, confined=directions.T @ directions)


def prior_of(form, m, engine):
    design = qq.Model(waves(m, np.linspace(0, 1, 4)), "y")._design
    target = Target(design, Density.POSTERIOR, Fixed(), forms=[form], use_data=False)
    return target, ENGINES[engine](target.data)


def written_out(form, raw):
    """T, and the diagonal by which its inverse exceeds that of the regressions' covariance."""
    m, pairs = len(form.components), len(form.confined)
    columns, rows = np.triu_indices(m, 1)
    sd, regression = np.exp(raw[pairs : pairs + m]), np.eye(m)
    regression[rows, columns] = -raw[:pairs] - (np.sqrt(sd**2 + 0.1)[rows] - 1) * (form.confined @ raw[:pairs])
    root = form.components @ np.linalg.inv(regression) * sd

    def matrix(shift):
        return root @ np.linalg.solve(np.eye(m) + (root.T * shift) @ root, root.T)

    shift = optimize.root(lambda shift: matrix(shift).diagonal() - 1, np.zeros(m), method="lm", tol=1e-15).x
    return matrix(shift), shift


@pytest.mark.parametrize("m", [3, 4, 5])
def test_the_density_is_that_of_the_angles_after_the_change_of_variables(m, engine):
    rng, pairs = np.random.default_rng(m), m * (m - 1) // 2
    form = random_form(m, rng)
    (target, stan), (_, in_angles) = prior_of(form, m, engine), prior_of(Shrunk(), m, engine)

    def angles_and_shift(raw):
        matrix, shift = written_out(form, raw)
        return np.append(Shrunk().start(matrix)[:pairs], shift)

    # Other singular matrices are far from the reference, where a wall on the parameters would cut the density.
    points = np.array([np.append(form.start(nearly_singular(m, rng, 1e-2)), 0.0) for _ in range(6)])
    points[:, pairs:] += 0.04 * rng.standard_normal((6, m + 3))
    assert np.abs(points).max() > 40
    expected = []
    for raw, reported in zip(points, target.matrices(stan.quantities(points))[0], strict=True):
        matrix, shift = written_out(form, raw)
        assert reported == pytest.approx(matrix, abs=1e-10)
        steps = 1e-5 * np.eye(len(raw))[: pairs + m]
        jacobian = [(angles_and_shift(raw + step) - angles_and_shift(raw - step)) / 2e-5 for step in steps]
        of_angles = in_angles.gradients(np.append(angles_and_shift(raw)[:pairs], raw[pairs + m :])[None])[0][0]
        of_shift = stats.multivariate_normal(cov=0.15**2 * np.linalg.inv(matrix**2)).logpdf(shift)
        expected.append(of_angles + of_shift + np.linalg.slogdet(jacobian)[1])
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-3)


def test_points_too_far_out_for_the_change_of_variables_are_rejected(engine):
    """There the Jacobian would grow without limit, and trap a chain."""
    target, stan = prior_of(random_form(4, np.random.default_rng(0)), 4, engine)
    points = np.zeros((5, target.layout.size))
    points[:, 6:10] = np.array([0, 0.1, 2.5, 10, 40])[:, None]
    assert np.isfinite(stan.gradients(points)[0]).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize("copies", [np.eye(4), np.vstack([np.eye(4), -np.eye(4)[1]])], ids=["distinct", "tied"])
def test_the_gradient_equals_finite_differences(copies, engine):
    rng = np.random.default_rng(0)
    inner = random_form(4, rng)
    design = qq.Model(waves(len(copies), rng.random(4)), "y", jitter=1e-3)._design
    target = Target(design, Density.POSTERIOR, Fixed(), forms=[Tied(copies, inner) if len(copies) > 4 else inner])
    check_gradient(ENGINES[engine](target.data), 0.05 * rng.standard_normal(target.layout.size))


@settings(max_examples=15)
@given(st.integers(3, 5), st.integers(2, 12), st.integers(0, 2**16))
def test_a_start_gives_back_its_matrix(m, digits, seed):
    rng = np.random.default_rng(seed)
    form, matrix = random_form(m, rng), nearly_singular(m, rng, 10.0**-digits)
    target, stan = prior_of(form, m, "embedded")
    (reported,) = target.matrices(stan.quantities(np.append(form.start(matrix), 0.0)[None]))[0]
    assert reported == pytest.approx(matrix, abs=1e-9)
    assert np.linalg.eigvalsh(reported)[0] == pytest.approx(10.0**-digits, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_shifted_waves_converge_and_find_their_relation(seed, engine):
    x = np.linspace(0, 1, 7 + seed)
    fit = qq.Model(waves(4, x), "y", engine=engine).sample(seed=seed)
    assert fit.converged
    assert fit.score(waves(4, np.linspace(0, 1, 50)))["coverage"] > 0.9
    # Every draw's matrix sends to nothing some combination in which the waves cancel.
    weakest = np.linalg.eigh(fit.parameters["correlation_z"].to_numpy())[1][..., 0]
    assert np.median(np.abs(weakest @ np.exp(1j * PHASES[:4]))) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("fails", [False, True])
def test_the_faster_chains_go_on_and_are_charged_for_both_warm_ups(fails, monkeypatch):
    warm_up, extend, warmed, kept = Chains.warm_up, Chains.extend, [], []

    def spied_warm_up(self, iterations):
        warm_up(self, iterations // 2 if fails and warmed else iterations)
        warmed.append(self.seconds)
        if fails and len(warmed) == 2:
            raise EngineError("The sampler failed")

    def spied_extend(self, draws):
        kept.append((type(self.target.forms[0]), self.seconds))
        extend(self, draws)
        assert self.progress.n == self.progress.total

    monkeypatch.setattr(Chains, "warm_up", spied_warm_up)
    monkeypatch.setattr(Chains, "extend", spied_extend)
    monkeypatch.setattr("bayesqq._inference.dependence._CRAWL", np.inf)
    monkeypatch.setattr("bayesqq._inference.dependence._pace", lambda chains: 100.0 ** len(chains.target.free))
    qq.Model(waves(3, np.linspace(0, 1, 7)), "y").sample(seed=1, warmup=50, draws=10, progress=True)
    assert kept == [(Shrunk if fails else Dependent, pytest.approx(sum(warmed)))]


@pytest.mark.slow
def test_a_budget_that_ends_names_the_factor_but_a_short_run_does_not(monkeypatch):
    monkeypatch.setattr("bayesqq._inference.mixing.LEAST_ESS", 10**6)
    model, note = qq.Model(waves(3, np.linspace(0, 1, 7)), "y"), "The levels of 'z' are almost exactly linear"
    assert note in model.sample(seed=1, budget=1e-3).diagnostics()
    assert note not in model.sample(seed=1, budget=1e-3, draws=20).diagnostics()
