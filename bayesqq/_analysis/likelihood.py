"""The Gaussian log-likelihood of a point fit, on the response's own scale."""

import numpy as np

from bayesqq._predict import Emulator


def log_likelihood(emulator: Emulator) -> float:
    """Of every run when the noise is known or estimated, and otherwise of the distinct points' means."""
    design, process = emulator.design, emulator.process(0)
    total = process.log_likelihood() - np.log(emulator.data.scale).sum()
    if design.noise.kind not in ("known", "estimate"):
        return float(total)
    # Given their mean, a point's runs are independent of the process.
    point = design.repeats.point_of_run
    of_run = design.run_variances(process.draw.noise)
    of_mean = process.noise_of_means * emulator.data.scale**2
    departure = design.runs.y - (emulator.data.centre + emulator.data.scale * design.y)[point]
    noisy, repeated = of_run > 0, design.repeats.sizes > 1
    runs, means = noisy & repeated[point], (of_mean > 0) & repeated
    total -= 0.5 * (np.log(2 * np.pi * of_run[runs]) + departure[runs] ** 2 / of_run[runs]).sum()
    return float(total + 0.5 * np.log(2 * np.pi * of_mean[means]).sum())
