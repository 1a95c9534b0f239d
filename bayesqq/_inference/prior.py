"""Draws from the prior: the same Stan program, with the data switched off."""

import numpy as np

from bayesqq._design import Design
from bayesqq._engines import Engine, Frame
from bayesqq._inference.chains import Chains
from bayesqq._inference.modes import Mode, Search, polish
from bayesqq._options.correlations import LooselyShrunk, Shrunk
from bayesqq._parallel import Progress
from bayesqq._program import Density, Draws, Fixed, Target

_THINNING = 3


def prior_draws(design: Design, kind: type[Engine], count: int, rng: np.random.Generator, progress: Progress) -> Draws:
    forms = [LooselyShrunk() if isinstance(term.form, Shrunk) else term.form for term in design.terms]
    parts = []
    for part in design.parts():
        target = Target(part, Density.POSTERIOR, Fixed(), forms=forms, use_data=False)
        engine = kind(target.data)
        mode = polish(engine, Mode(Frame.at(target.start(), target.free), -np.inf))
        chain = Chains(Search(target, engine, [mode], 1, 1), 1, rng, 1, progress)
        chain.warm_up(600)
        chain.extend(_THINNING * count)
        parts.append(chain.draws()[np.arange(count) * _THINNING])
    return Draws.side_by_side(parts)
