"""A component is one class: once the defaults list it, it is fitted, predicted, reported and saved."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from tables import NOISY, mixed_model

import bayesqq as qq
from bayesqq._model import defaults
from bayesqq._model.components.component import Component, variance_ratios
from bayesqq._model.distributions import Distribution, Normal
from bayesqq._model.fixed import Fixed
from bayesqq._plain import _CLASSES
from bayesqq._predict import Emulator
from bayesqq._program import Density, Target
from bayesqq._stan import Fragment
from bayesqq._stan.engines import Embedded


@dataclass(frozen=True)
class LongRange(Component):
    """A kernel that is a tenth as rough as the product's, and the same at every level."""

    prior: Distribution

    @property
    def suffix(self):
        return "_long"

    def fragment(self, domain, guess):
        return variance_ratios("long_range", "1", "h", ["the long range"], self.prior) + Fragment(
            transformed="vector[n_inputs] roughness_long = roughness / 10;",
            covariance=f"R += long_range[1] * {domain.kernel_of('roughness_long')};",
        )

    def ratios(self, domain):
        return ["long_range[1]"]

    def share(self, output):
        return (output["long_range"] / output["total"])[:, 0]


@pytest.fixture
def model(monkeypatch):
    adaptive = defaults._adaptive

    def with_one_more(*arguments):
        structure = adaptive(*arguments)
        return replace(structure, components=(*structure.components, LongRange("long range", (), Normal(0, 1))))

    monkeypatch.setitem(_CLASSES, "LongRange", LongRange)  # as for any class inside the package
    with monkeypatch.context() as listed:
        listed.setattr(defaults, "_adaptive", with_one_more)
        return mixed_model(NOISY, structure="adaptive", noise="estimate", transform="none")


def test_stan_and_numpy_agree_on_a_new_component(model):
    target = Target(model._problem, Density.LIKELIHOOD, Fixed())
    stan = Embedded(target.program)
    points = target.hold(target.start() + 0.5 * np.random.default_rng(0).standard_normal((3, len(target.names))))
    emulator = Emulator(target.problem, target.draws(stan.variables(points)), with_prior=False)
    expected = [emulator.process(k).log_likelihood() for k in range(3)]
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)


def test_a_new_component_is_reported_and_saved(model, tmp_path):
    model.map(seed=1, starts=1).save(tmp_path / "fit.nc")
    fit = qq.load(tmp_path / "fit.nc")
    roughness, parts = fit.parameters["roughness"], fit.predict_components(NOISY).xs("mean", axis=1, level=1)
    assert 10 * roughness.sel(component="long range").to_numpy() == pytest.approx(roughness.sel(component="product"))
    assert fit.variance_shares()["long range"] > 0 and "variance[long range]" in fit.summary().index
    assert (parts.sum(axis=1) + fit.parameters["beta"].item()).to_numpy() == pytest.approx(fit.predict(NOISY)["mean"])
