"""bayesqq's default posterior, written the plain way in NumPyro and sampled at its default settings."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import xarray as xr
from numpyro.infer import NUTS

from bayesqq._arviz import arviz
from benchmarks._problems import Problem
from benchmarks._runner import Row

WARMUP = 1000


def sample_plainly(task: Problem, seconds: float) -> Row:
    """One chain, until the time ends. If it is still warming up then, its second half counts as draws."""
    numpyro.enable_x64()
    rows, y, _, sizes = task.arrays()
    x, z = rows[:, : -len(sizes)], rows[:, -len(sizes) :].astype(int)
    arguments = (x, z, (y - y.mean()) / y.std(), sizes, task.model().map(0, starts=1).jitter)
    kernel = NUTS(_model)
    state = kernel.init(jax.random.PRNGKey(0), WARMUP, None, arguments, {})
    step = jax.jit(lambda state: kernel.sample(state, arguments, {})).lower(state).compile()

    states, start = [], time.process_time()
    while time.process_time() - start < seconds:
        states.append((state := jax.block_until_ready(step(state))).z)
    spent, constrain = time.process_time() - start, kernel.postprocess_fn(arguments, {})
    kept = [constrain(values) for values in states[min(WARMUP, len(states) // 2) :]]
    draws = np.array([np.concatenate([np.ravel(values[name]) for name in sorted(values)]) for values in kept])
    moving = draws[:, np.ptp(draws, axis=0) > 0]
    ess = arviz().ess(xr.Dataset({"x": (("chain", "draw", "quantity"), moving[None])}))["x"].min()
    return {"seconds": spent, "ess": float(ess), "iterations": len(states)}


def _model(x: np.ndarray, z: np.ndarray, y: np.ndarray, sizes: list[int], jitter: float) -> None:
    share = numpyro.sample("roughness", dist.Beta(0.2, 1.0).expand([x.shape[1]]))
    correlation = jnp.exp(-((x[:, None] - x) ** 2) @ (20 / x.shape[1] * share / (1 - share)))
    for k, m in enumerate(sizes):
        common = numpyro.sample(f"common_{k}", dist.Beta(0.5, 1.0))
        eta = 0.25 + numpyro.sample(f"eta_{k}", dist.LogNormal(2 * np.log(m - 2), 1.5))
        root = numpyro.sample(f"root_{k}", dist.LKJCholesky(m, eta))
        correlation *= (common + (1 - common) * root @ root.T)[z[:, k]][:, z[:, k]]
    variance = numpyro.sample("variance", dist.InverseGamma(0.25, 0.05))
    mean = numpyro.sample("mean", dist.ImproperUniform(dist.constraints.real, (), ()))
    covariance = variance * (correlation + jitter * jnp.eye(len(y)))
    numpyro.sample("y", dist.MultivariateNormal(jnp.full(len(y), mean), covariance), obs=y)
