"""The Gaussian log-likelihood of a point fit, on the response's own scale: a transform's Jacobian is in it."""

import numpy as np

from bayesqq._predict import Emulator


def log_likelihood(emulator: Emulator) -> float:
    """Of every run when the noise is known or estimated, and otherwise of the distinct points' means."""
    problem, process = emulator.problem, emulator.process(0)
    total = process.log_likelihood() - np.log(emulator.data.scale).sum()
    means = emulator.data.centre + emulator.data.scale * process.y
    if problem.noise.is_exact or problem.noise.is_by_point:
        transform = problem.transform.at(problem.cell, process.draw["transform"])
        return float(total + transform.log_slope(transform.unlimited(means)).sum())
    transform = problem.transform_of_runs(process.draw)
    total += transform.log_slope(problem.runs.y).sum()
    # Given their mean, a point's runs are independent of the process.
    point = problem.repeats.point_of_run
    of_run = problem.run_variances(process.draw)
    of_mean = process.noise_of_means * emulator.data.scale**2
    departure = transform.latent(problem.runs.y) - means[point]
    noisy, repeated = of_run > 0, problem.repeats.sizes > 1
    runs, points = noisy & repeated[point], (of_mean > 0) & repeated
    total -= 0.5 * (np.log(2 * np.pi * of_run[runs]) + departure[runs] ** 2 / of_run[runs]).sum()
    return float(total + 0.5 * np.log(2 * np.pi * of_mean[points]).sum())
