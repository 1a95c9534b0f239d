"""The point mass at zero roughness in an additive model's posterior, and the coordinates that carry it."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from tables import mixed_model
from test_density import check_gradient

import bayesqq as qq
from bayesqq._engines import ENGINES
from bayesqq._program import Density, Fixed, Target

IDLE = 1e-18  # an idle input's roughness is below this


@pytest.mark.parametrize("at_mode", [3.0, -2.0, -9.0, -30.0])
def test_the_prior_is_half_idle_and_half_beta_prime_wherever_the_knee_is(at_mode, engine):
    design = mixed_model(structure="additive")._design
    target = Target(design, Density.POSTERIOR, Fixed(), use_data=False, mode_roughness=np.full(4, at_mode))
    stan, grid = ENGINES[engine](target.data), np.linspace(-70, 20, 1801)
    points = np.tile(target.start(), (len(grid), 1))
    points[:, target.layout.roughness.start] = grid
    values, _ = stan.gradients(points)
    mass = cumulative_trapezoid(np.exp(values - values.max()), grid, initial=0)

    checked = grid > target.data["knee"][0] - 2.05
    checked[checked.argmax() + 1 :] &= np.arange(checked.sum() - 1) % 40 == 20
    roughness = stan.quantities(points[checked])["roughness"][:, 0]
    assert roughness[0] < IDLE
    expected = 0.5 + 0.5 * stats.betaprime(0.5, 1, scale=10).cdf(roughness)
    assert mass[checked] / mass[-1] == pytest.approx(expected, abs=0.005)


def test_the_gradient_equals_finite_differences_on_each_side_of_a_knee(engine):
    design = mixed_model(structure="additive", jitter=1e-3)._design
    target = Target(design, Density.POSTERIOR, Fixed(), mode_roughness=np.zeros(4))
    raw = target.start()
    raw[target.layout.roughness] = [2.0, -1.0, -2.5, -9.0]
    check_gradient(ENGINES[engine](target.data), raw)


def two_curves(runs=36):
    """Each factor interacts with one input."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.random(runs) for name in "uv"})
    a, b = rng.permutation(runs) % 2, rng.permutation(runs) % 2
    y = np.sin(3 * table["u"] + a) + np.cos(4 * table["v"] - b)
    return table.assign(a=np.take(["p", "q"], a), b=np.take(["r", "s"], b), y=y)


def posterior(fixed=None, **options):
    model = qq.Model(two_curves(), "y", structure="additive", **options)
    with pytest.warns(qq.ConvergenceWarning):
        return model.sample(seed=1, chains=2, draws=60, warmup=80, fixed=fixed)


def idle_shares(fit):
    """By component and input."""
    return (fit.parameters["roughness"] < IDLE).mean(["chain", "draw"]).to_numpy()


@pytest.mark.slow
def test_the_posterior_finds_which_inputs_are_idle_and_its_plot_says_so(engine):
    fit = posterior(engine=engine)
    assert idle_shares(fit) == pytest.approx(1 - np.eye(2), abs=0.05)
    assert (fit.parameters["roughness"] > 0).all()
    labels = [panel.get_xlabel() for panel in np.ravel(qq.plots.posterior(fit, parameters="roughness"))]
    plt.close("all")
    assert ["idle in" in label for label in labels] == [False, True, True, False]


@pytest.mark.slow
def test_an_input_with_its_own_prior_or_a_fixed_roughness_is_never_idle():
    shares = idle_shares(posterior(priors=qq.Priors(roughness={"u": qq.LogNormal(0, 3)})))
    assert not shares[:, 0].any() and shares[0, 1] > 0.9
    held = posterior(fixed={"roughness": {"u": 0.01}}).parameters["roughness"].sel(input="u")
    assert held.to_numpy() == pytest.approx(0.01)
