"""One length scale for each input of a sum of components.

The runs fix how steep the whole process is along an input, though not which component makes it so. The effective
roughness is the mean of the components' roughnesses, weighted by their variances, and gives one kernel that slope.
"""

from collections.abc import Sequence

import numpy as np

from bayesqq._model.components.component import Component
from bayesqq._model.domain import Domain
from bayesqq._model.draws import Draws
from bayesqq._stan import Fragment
from bayesqq._types import Floats

LONGEST = 100  # ranges of an input. One that does nothing has no bound, and its mean would be absurd.


def length_scales(components: Sequence[Component], domain: Domain, draws: Draws) -> Floats:
    """As (draw, input), in ranges of each input. One that has a prior of the user's needs no limit."""
    variances, slopes = zip(*(each.slopes_in(draws) for each in components), strict=True)
    power = np.reshape(components[0].power(domain, draws), (-1, 1))
    is_limited = ~np.isin(np.arange(len(domain.inputs)), list(domain.length_scale_priors()))
    return (np.sum(slopes, 0) / np.sum(variances, 0)[:, None] + is_limited * float(LONGEST) ** -power) ** (-1 / power)


def stretch(components: Sequence[Component], domain: Domain) -> Fragment:
    """For the user's priors, the effective roughnesses are parameters. It defines `stretch`, which takes every
    component's roughness there, so that their own priors say only how they compare. The likelihood needs none.
    """
    priors = domain.length_scale_priors()
    if not priors:
        return Fragment()
    variances, slopes = zip(*filter(None, (each.slopes() for each in components)), strict=True)
    mu, sigma = zip(*((prior.mu, prior.sigma) for prior in priors.values()), strict=True)
    return Fragment(
        data={
            "int n_lengths;": len(priors),
            "matrix[n_inputs, n_lengths] has_length; // a prior": np.eye(len(domain.inputs))[:, list(priors)],
            "vector[n_lengths] effective_mu;": mu,
            "vector[n_lengths] effective_sigma;": sigma,
        },
        parameters={"vector[n_lengths] log_effective; // roughness": mu},
        transformed=f"""
            vector[n_inputs] unstretched = ({" + ".join(slopes)})
                / ({" + ".join(variances)});
            vector[n_inputs] stretch = exp(use_priors * has_length * (log_effective - has_length' * log(unstretched)));
        """,
        priors="log_effective ~ normal(effective_mu, effective_sigma);",
        labels={"log_effective": [f"the length scale of {domain.inputs[k]!r}" for k in priors]},
    )
