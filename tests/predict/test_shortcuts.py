"""Each quick way to a number, against the plain one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesqq._model.components.component import Piece
from bayesqq._model.defaults import _quick_draws
from bayesqq._model.kernels import KERNELS
from bayesqq._model.transforms import TRANSFORMS
from bayesqq._predict import Located, Mixture
from bayesqq._predict.cross import CrossCovariance

seeds = st.integers(0, 10_000)


def located(x):
    none = np.zeros(len(x), dtype=int)
    return Located(x, (), none, x[:, :0], 0.0 * none, 1.0 + none, none - 1)


@given(seeds, st.floats(-8, 16), st.sampled_from([1, 3, 1e6]))
def test_covariances_and_their_slopes_are_the_plain_sums(seed, log_roughness, reach):
    """At any roughness, and however far the new points are from the runs."""
    rng = np.random.default_rng(seed)
    runs, roughness = rng.random((20, 3)), np.exp(log_roughness + rng.standard_normal(3))
    x = np.vstack([0.5 + reach * rng.uniform(-0.5, 0.5, (9, 3)), runs[:2]])
    pieces = [
        Piece(1.0, (0, 1, 2), roughness, 2.0, {}),
        *(Piece(k + 1.0, (k,), roughness[[k]], 2.0, {}) for k in range(3)),
    ]
    differences, weights = x[:, None] - runs, rng.standard_normal((len(x), len(runs)))
    whole, each = np.exp(-(differences**2) @ roughness), [1, 2, 3] * np.exp(-(differences**2) * roughness)
    slopes = (-2 * roughness * differences * weights[..., None] * (whole[..., None] + each)).sum(axis=1)
    cross = CrossCovariance(KERNELS["gaussian"], pieces, located(runs))
    assert cross.matrix(located(x)) == pytest.approx(whole + each.sum(axis=2), abs=1e-12 if reach == 1 else 1e-10)
    assert cross.slopes(located(x), weights) == pytest.approx(slopes, abs=1e-8 * max(1, roughness.max()))


@given(seeds, st.floats(-25, 3), st.sampled_from([1e-6, 0.025, 0.5, 0.9]))
def test_a_quantile_is_where_the_distribution_passes_its_probability(seed, log_sd, probability):
    """Even where the draws are so narrow that the distribution is a staircase."""
    rng = np.random.default_rng(seed)
    means, sds = rng.standard_normal((5, 7)), np.exp(log_sd + 2 * rng.standard_normal((5, 7)))
    weights = rng.dirichlet(np.ones(7), 5)
    found, hair = Mixture(means, sds**2, weights).quantile(probability)[:, None], 1e-11 * max(1, sds.max())
    below, above = ((weights * stats.norm(means, sds).cdf(found + side * hair)).sum(axis=1) for side in (-1, 1))
    assert (below <= probability * (1 + 1e-6)).all() and (above >= probability * (1 - 1e-6)).all()


@pytest.mark.parametrize("sd", [1e-4, 0.03, 0.3])
@pytest.mark.parametrize(("name", "shape"), [("log", 0.0), ("power", 0.3), ("skew", 0.8)])
def test_a_transformed_draws_moments_are_its_integrals(name, shape, sd):
    transform = TRANSFORMS[name](*np.array([-np.inf, np.inf, shape, 0, 1, 0.5, 30])[:, None])
    mixture = Mixture(np.array([[0.7]]), np.array([[sd**2]])).through(transform)

    def moment(about, power):
        return integrate.quad(
            lambda z: (transform.response(0.7 + sd * z)[0] - about) ** power * stats.norm.pdf(z), -9, 9
        )[0]

    mean = moment(0, 1)
    assert mixture.mean[0] == pytest.approx(mean, abs=1e-5 * sd)
    assert mixture.sd[0] == pytest.approx(moment(mean, 2) ** 0.5, rel=1e-4)


def test_the_predicting_draws_are_pairs_and_fall_without_a_jump():
    counts = np.array([_quick_draws(n) for n in range(1, 601)])
    assert (counts[0], counts[-1]) == (16, 4)
    assert set(np.diff(counts)) == {0, -2}
