"""The roughness's prior as Stan data, with the coordinates of stan/functions/idle.stan for its point mass."""

from typing import Any

import numpy as np
from scipy.special import logit

from bayesqq._design import Design
from bayesqq._options import priors as defaults
from bayesqq._types import Flags, Floats

_NO_KNEE = -1000.0


def roughness_data(design: Design, free: Flags, is_posterior: bool, at_mode: Floats | None) -> dict[str, Any]:
    """`free` and `at_mode`, the log roughness of the MAP fit, have an entry for each input of each component."""
    inputs = [column.name for column in design.schema.inputs]
    priors = defaults.by_name("Priors(roughness=...)", (design.priors or defaults.Priors()).roughness, inputs, None)
    log_scale = float(np.log(defaults.ROUGHNESS_SCALE / max(len(inputs), 1)))
    is_exact = design.noise.kind == "none"
    has_point_mass = is_exact and is_posterior and len(design.components) > 1
    shape = defaults.EXACT_SHAPE if is_exact and not has_point_mass else defaults.USUAL_SHAPE

    knee = depth = np.zeros(0)
    may_idle = has_point_mass & free & np.resize(np.array([prior is None for prior in priors], dtype=bool), len(free))
    if may_idle.any():
        # A knee belongs where the data cease to tell a roughness from zero. Most of the mode's values lie there.
        knee = np.where(may_idle, log_scale - 1, _NO_KNEE)
        if at_mode is not None:
            knee = np.minimum(knee, at_mode.clip(max=np.median(at_mode[may_idle])))
        level = shape * np.exp(shape * (knee - log_scale))  # the continuous part's density just below the knee
        depth = np.where(may_idle, -logit(level / defaults.IDLE_ODDS), 0)
    rows = [_row(prior, log_scale, shape) for prior in priors]
    return {"roughness_prior": np.reshape(rows, (-1, 5)), "n_knees": len(knee), "knee": knee, "idle_depth": depth}


def _row(prior: defaults.LogNormal | defaults.Gamma | None, log_scale: float, shape: float) -> list[float]:
    if isinstance(prior, defaults.LogNormal):
        return [prior.mu, prior.sigma**-2, 0.0, 0.0, 0.0]
    if isinstance(prior, defaults.Gamma):
        return [0.0, 0.0, prior.shape, prior.rate, 0.0]
    return [log_scale, 0.0, shape, 0.0, shape + 1]
