"""Whether a fit is overconfident between inputs that several levels share.

One kernel serves both the levels' common response and their differences. If the differences are the simpler, shared
inputs show that many times over, and the fit takes the common response to be as simple. Leaving out one run does not
reveal it, since the other levels stay at that run's inputs. So this leaves out all the runs at those inputs together.
"""

import numpy as np
from scipy.special import ndtri

from bayesqq._errors import InputError
from bayesqq._inference.result import Check
from bayesqq._parallel import one_thread
from bayesqq._predict import Emulator

_LEAST_COVERAGE = 0.8  # of the 95% intervals
_LEAST_SITES, _MOST_SITES = 5, 40
_MOST_WORK = 10_000_000  # of leaving out one site
_DRAWS = 10


def overconfidence_checks(emulator: Emulator) -> list[Check]:
    design = emulator.design
    if design.noise.kind != "none" or not design.schema.inputs or not design.terms:
        return []
    shared, n = design.shared_sites, len(design.y)
    sizes = [len(points) for points in shared]
    if len(shared) < _LEAST_SITES or sum(sizes) < n / 2 or max(sizes) ** 2 * n > _MOST_WORK:
        return []
    groups = shared[:: 1 + (len(shared) - 1) // _MOST_SITES]
    try:
        with one_thread():
            processes = map(emulator.process, emulator.spread(_DRAWS))
            scores = np.concatenate([process.scores_left_out(group) for process in processes for group in groups])
    except InputError:  # a singular covariance, which predictions will report; the fit is still worth having
        return []
    coverage = np.mean(np.abs(scores) < ndtri(0.975))
    if coverage >= _LEAST_COVERAGE:
        return []
    return [
        Check(
            "note",
            "The intervals look too narrow at new inputs. When all the runs at the same inputs are left out together, "
            f"the 95% intervals hold {coverage:.0%} of them. loo() and kfold() do not show this. If the levels differ "
            "only by constants, put their factor in `mean`. Otherwise try structure='independent', or add runs at "
            "inputs that the levels do not share.",
        )
    ]
