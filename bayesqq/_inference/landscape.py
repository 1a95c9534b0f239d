"""A fit's density as a function of one vector, for questions about its shape near the fit."""

from typing import cast

import numpy as np
from scipy.optimize import least_squares

from bayesqq._engines import Engine
from bayesqq._errors import EngineError
from bayesqq._inference.climbing import polish
from bayesqq._inference.frame import Frame, refine_frame
from bayesqq._problem import Problem
from bayesqq._program import Density, Draws, Fixed, Target
from bayesqq._types import Floats

_STEP = 1e-5


class Landscape:
    """The densities of a problem's parts, added up. A point, `raw`, holds their parameters side by side."""

    def __init__(self, problem: Problem, density: Density, fixed: Fixed, kind: type[Engine]) -> None:
        self.targets = [Target(part, density, fixed) for part in problem.parts()]
        self._engines = [kind(target.program) for target in self.targets]
        self.free = np.concatenate([target.free for target in self.targets])
        self.start = np.concatenate([target.start() for target in self.targets])

    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        values, slopes = zip(*(engine.gradients(own) for _, engine, own in self._parts(raw)), strict=True)
        return np.sum(values, axis=0), np.hstack(slopes)

    def draws(self, raw: Floats) -> Draws:
        """At each row, with what Stan integrates out set to its mode."""
        return Draws.side_by_side([target.draws(engine.variables(own)) for target, engine, own in self._parts(raw)])

    def conditional_draws(self, raw: Floats, count: int, rng: np.random.Generator) -> Draws:
        """At one point, with what Stan integrates out drawn."""
        parts = []
        for target, engine, own in self._parts(raw[None]):
            output = {name: np.repeat(value, count, axis=0) for name, value in engine.variables(own).items()}
            parts.append(target.draws(output, rng))
        return Draws.side_by_side(parts)

    def summit(self, raw: Floats) -> Frame:
        """At the mode that a climb from this point reaches."""
        engine = cast(Engine, self)  # a climb asks only for gradients
        return refine_frame(engine, polish(engine, Frame.at(raw, self.free)).frame)

    def locate(self, estimate: Draws) -> Floats:
        """The point that gives these parameters. A fit does not keep it, since it depends on the Stan program."""
        frame, wanted = Frame.at(self.start, self.free), _features(estimate)[0]

        def misses(moves: Floats) -> Floats:
            try:
                return _features(self.draws(frame.raw(moves))) - wanted
            except EngineError:
                return np.full((len(moves), len(wanted)), 1e3)

        def slopes(move: Floats) -> Floats:
            values = misses(np.vstack([move, move + _STEP * np.eye(len(move))]))
            return (values[1:] - values[0]).T / _STEP

        found = least_squares(lambda move: misses(move[None])[0], np.zeros(len(frame)), slopes, max_nfev=60)
        return frame.raw(found.x)

    def _parts(self, raw: Floats) -> list[tuple[Target, Engine, Floats]]:
        ends = np.cumsum([len(target.free) for target in self.targets])[:-1]
        return list(zip(self.targets, self._engines, np.split(raw, ends, axis=1), strict=True))


def _features(draws: Draws) -> Floats:
    """What the point determines, on scales along which it moves evenly.

    The overall variance follows from the runs, and erratically so. It has little weight, since it is needed only
    where it is a parameter of its own.
    """
    total = draws.variance.sum(axis=1, keepdims=True)
    ratios = [draws.variance / total, draws.noise / total, draws.detail / total]
    positive = [*ratios, draws.roughness, draws.main_share, draws.fine_correlation]
    pairs = [np.arctanh(matrices.clip(-1, 1) * (1 - 1e-9)) for matrices in draws.correlations]
    arrays = [np.log(array + 1e-30) for array in positive] + pairs
    arrays += [draws.power, draws.transform, draws.warp, 0.01 * np.log(total)]
    return np.hstack([array.reshape(len(draws), -1) for array in arrays])
