"""The posterior: its modes are found first, in the coordinates that suit it, and the draws start from them."""

from dataclasses import replace

import numpy as np

from bayesqq._design import Design
from bayesqq._engines import Engine, Frame
from bayesqq._inference.laplace import laplace
from bayesqq._inference.modes import Mode, Search, distinct, matrices_at, polish
from bayesqq._inference.noisiness import noise_checks
from bayesqq._inference.result import Result
from bayesqq._inference.ridge import straightened
from bayesqq._inference.sampler import Plan, sample
from bayesqq._inference.tie_checks import tie_checks
from bayesqq._inference.ties import search_with_ties
from bayesqq._options.correlations import Form, LooselyShrunk, Shrunk
from bayesqq._options.tied import Tied, merged
from bayesqq._parallel import Progress, progress_bar, run_each
from bayesqq._program import Density, Fixed, Target
from bayesqq._types import Floats

_NEGLIGIBLE = 3.0  # a mode with this many log units less mass than the best does not matter


def posterior_fit(
    method: str,
    design: Design,
    fixed: Fixed,
    kind: type[Engine],
    plan: Plan,
    rng: np.random.Generator,
    progress: bool | None,
) -> Result:
    with progress_bar("Finding the modes", progress, unit="start") as bar:
        searches = [search_with_ties(Target(part, Density.MODE, fixed), kind, rng, bar) for part in design.parts()]
        noisiness = noise_checks(searches, rng, bar)
        searches = [posterior_modes(found, rng, bar) for found in searches]
    with progress_bar("Sampling", progress, unit="draw") as bar:
        if method == "laplace":
            result = laplace(searches, plan.draws or 1000, rng, bar)
        else:
            result = sample(design, searches, plan, rng, bar)
    return replace(result, checks=result.checks + tie_checks(searches[0].target) + noisiness)


def posterior_modes(found: Search, rng: np.random.Generator, progress: Progress) -> Search:
    """From a search for the MAP fit, the modes of the posterior that matter, heaviest first."""
    source = found.target
    centres = [mode.frame.centre for mode in found.modes]
    matrices = [matrices_at(source, found.engine, centre) for centre in centres]
    forms = [_sampling_form(form, matrix) for form, matrix in zip(source.forms, matrices[0], strict=True)]
    roughness = centres[0][source.layout.roughness]
    target = Target(source.design, Density.POSTERIOR, source.fixed, forms=forms, mode_roughness=roughness)
    engine = type(found.engine)(target.data)
    starts = [target.start_from(source, centre, matrix) for centre, matrix in zip(centres, matrices, strict=True)]
    modes = run_each(polish, [(engine, Mode(Frame.at(start, target.free), -np.inf)) for start in starts], progress)
    modes = sorted(distinct(modes), key=_log_mass, reverse=True)
    modes = [mode for mode in modes if _log_mass(mode) > _log_mass(modes[0]) - _NEGLIGIBLE]
    modes[0] = replace(modes[0], frame=straightened(engine, modes[0].frame, rng))
    return replace(found, target=target, engine=engine, modes=modes)


def _sampling_form(form: Form, matrix: Floats) -> Form:
    """A matrix that is still near to exchangeable at the mode is one that the prior shapes more than the data."""
    if isinstance(form, Tied):
        return replace(form, inner=_sampling_form(form.inner, merged(matrix, form.copies)))
    if not isinstance(form, Shrunk):
        return form
    own_part = 1 - max(matrix[np.triu_indices(len(matrix), 1)].mean(), 0)
    return LooselyShrunk() if np.linalg.eigvalsh(matrix)[0] > 0.15 * own_part else form


def _log_mass(mode: Mode) -> float:
    return float(mode.value + np.log(np.linalg.svd(mode.frame.axes, compute_uv=False)).sum())
