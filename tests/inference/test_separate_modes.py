"""Chains that seldom cross between modes are told apart from chains that are merely slow."""

import numpy as np
import pytest
from scipy.signal import lfilter
from tables import mixed_model

import bayesqq as qq
from bayesqq._inference.chains import Chains
from bayesqq._inference.mixing import slow_bimodal_parameter


def hopping(rng, rate, shape=(4, 1000)):
    side = rng.integers(2, size=(shape[0], 1)) + np.cumsum(rng.random(shape) < rate, axis=1)
    return 5 * (side % 2) + rng.standard_normal(shape)


def creeping(rng, correlation):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal((4, 5000)))[:, -1000:]


@pytest.mark.parametrize("seed", range(5))
def test_only_a_slow_parameter_with_two_peaks_is_named(seed):
    rng = np.random.default_rng(seed)
    others = [np.ones((4, 1000)), hopping(rng, 0.5), np.exp(creeping(rng, 0.95)), creeping(rng, 0.999)]
    assert slow_bimodal_parameter(np.dstack(others)) is None
    assert slow_bimodal_parameter(np.dstack([*others, hopping(rng, 0.01)])) == 4


@pytest.mark.slow
def test_a_budget_that_ends_between_modes_names_their_parameter(monkeypatch):
    kept = Chains.kept

    def with_a_hopping_roughness(self, name):
        values = kept(self, name)
        if name == "raw":
            values[..., np.argmax(self.target.names == "log_roughness")] = hopping(
                np.random.default_rng(0), 0.01, values.shape[:2]
            )
        return values

    monkeypatch.setattr(Chains, "kept", with_a_hopping_roughness)
    monkeypatch.setattr("bayesqq._inference.mixing.LEAST_ESS", 10**6)
    with pytest.warns(qq.ConvergenceWarning, match="separate modes of the roughness of 'x'"):
        mixed_model(correlation="EC").sample(seed=1, budget=1e-3)
