"""The data block of stan/emulator.stan, section by section."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesqq._design import Design
from bayesqq._design.noise import Noise
from bayesqq._options import priors as defaults
from bayesqq._options.correlations import Form
from bayesqq._options.tied import copies_of, untied
from bayesqq._program import units


def covariance_data(design: Design, forms: Sequence[Form]) -> dict[str, Any]:
    n, sites = len(design.y), design.sites
    rows = np.array([term.rows(design.points) for term in design.terms], dtype=int).reshape(len(forms), n)
    combinations = [
        np.unique(rows[list(component.terms)].T, axis=0, return_index=True, return_inverse=True)[1:]
        for component in design.components
    ]
    most = max(len(first) for first, _ in combinations)
    sizes = [len(term.cells) for term in design.terms]
    settings = [form.settings(m) for form, m in zip(forms, sizes, strict=True)]
    return {
        "n": n,
        "n_sites": sites,
        "n_inputs": design.points.x.shape[1],
        "x": design.points.x[:sites],
        "n_factors": len(forms),
        "form": [untied(form).code for form in forms],
        "n_levels": sizes,
        "n_distinct": [copies_of(form, m).shape[1] for form, m in zip(forms, sizes, strict=True)],
        "rank": [form.dimension(m) for form, m in zip(forms, sizes, strict=True)],
        "raw_start": np.cumsum([1, *(form.size(m) for form, m in zip(forms, sizes, strict=True))]),
        "settings_start": np.cumsum([1, *map(len, settings)]),
        "settings": np.concatenate([np.zeros(0), *settings]),
        "n_components": len(design.components),
        "has_factor": [[int(k in component.terms) for k in range(len(forms))] for component in design.components],
        "n_combinations": most,
        "combination": np.array([of_point[:sites] for _, of_point in combinations]) + 1,
        "level": np.array([rows[:, np.resize(first, most)] for first, _ in combinations]) + 1,
        "family": design.kernel.family,
        "given_power": design.kernel.power or 0.0,
        "jitter": design.jitter,
    }


def noise_data(noise: Noise, noise_form: int) -> dict[str, Any]:
    groups, group = np.unique(noise.group, return_inverse=True)
    dof, sample_variance, anchor = noise.count - 1, noise.sample_variance, np.zeros(len(group))
    if noise_form == 2:
        # Equal replicates show only that a variance is small, so they take the least that was seen.
        pooled = np.maximum(noise.pooled(), 1e-24)
        seen = sample_variance / pooled > 1e-12
        least = (sample_variance / pooled)[seen].min(initial=1) * pooled
        sample_variance = np.where(seen, sample_variance, least)
        anchor = np.maximum(np.log(sample_variance), np.log(pooled) - 2 * dof)
    return {
        "noise_form": noise_form,
        "n_groups": len(groups) if noise_form else 0,
        "group": group + 1,
        "count": noise.count,
        "known_noise": noise.known,
        "within_dof": dof,
        "sample_variance": sample_variance,
        "anchor": anchor,
    }


def prior_data(design: Design, noise: Noise, noise_form: int, scale: float) -> dict[str, Any]:
    """`scale` is Stan's unit of the response, on the standard scale."""
    priors = design.priors or defaults.Priors()
    variance = priors.variance or defaults.DEFAULT_VARIANCE
    unit = scale * units.common_scale(design, "Priors(variance=...)") if priors.variance else 1.0
    log_noise = priors.noise or defaults.DEFAULT_NOISE
    if noise_form == 2:
        log_noise = defaults.LogNormal(float(np.log(np.maximum(noise.pooled(), 1e-24)).mean()), 3.0)
    return {
        "variance_prior": [variance.shape, variance.scale / unit**2],
        "noise_prior": [log_noise.mu, log_noise.sigma],
    }
