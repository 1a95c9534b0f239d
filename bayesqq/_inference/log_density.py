"""A fit's density as a function of one vector, for questions about its shape near the fit."""

from typing import cast

import numpy as np

from bayesqq._inference.climbing import polish
from bayesqq._inference.inference import Inference
from bayesqq._inference.whitening import Whitening, refine_whitening
from bayesqq._model.draws import Draws
from bayesqq._model.fixed import Fixed
from bayesqq._model.problem import Problem
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Engine
from bayesqq._types import Floats


class LogDensity:
    """The densities of a problem's subproblems, added up. A point, `raw`, holds their parameters side by side."""

    def __init__(self, problem: Problem, density: Density, fixed: Fixed, kind: type[Engine]) -> None:
        self.problem = problem
        self.targets = [Target(each, density, fixed) for each in problem.subproblems()]
        self._engines = [kind(target.program) for target in self.targets]
        self.free = np.concatenate([target.free for target in self.targets])
        self.start = np.concatenate([target.start() for target in self.targets])

    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        values, slopes = zip(*(engine.gradients(own) for _, engine, own in self._split(raw)), strict=True)
        return np.sum(values, axis=0), np.hstack(slopes)

    def draws(self, raw: Floats) -> Draws:
        """At each row, with what Stan integrates out set to its mode."""
        return Draws.side_by_side([target.draws(engine.variables(own)) for target, engine, own in self._split(raw)])

    def conditional_draws(self, raw: Floats, count: int, rng: np.random.Generator) -> Draws:
        """At one point, with what Stan integrates out drawn."""
        processes = []
        for target, engine, own in self._split(raw[None]):
            output = {name: np.repeat(value, count, axis=0) for name, value in engine.variables(own).items()}
            processes.append(target.draws(output, rng))
        return Draws.side_by_side(processes)

    def point_of(self, inference: Inference) -> Floats:
        """Where a fit's mode lies. The likelihood may write its level correlations with other parameters."""
        starts = []
        for target, mode in zip(self.targets, inference.modes, strict=True):
            point = dict(mode)
            for k, form in enumerate(target.forms if inference.method != "mle" else ()):
                angles = form.start_at(inference.draws.correlation(k).mean(axis=0))
                point |= {name.replace("#", str(k + 1)): values for name, values in angles.items()}
            starts.append(target.start_from(point))
        return np.concatenate(starts)

    def summit(self, raw: Floats) -> Whitening:
        """At the mode that a climb from this point reaches."""
        engine = cast(Engine, self)  # a climb asks only for gradients
        return refine_whitening(engine, polish(engine, Whitening.at(raw, self.free)).whitening)

    def _split(self, raw: Floats) -> list[tuple[Target, Engine, Floats]]:
        ends = np.cumsum([len(target.free) for target in self.targets])[:-1]
        return list(zip(self.targets, self._engines, np.split(raw, ends, axis=1), strict=True))
