"""The embedded engine: stanli runs the Stan program in this process, with no C++ compiler."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bayesqq._engines import base
from bayesqq._engines.base import Engine, Sampling
from bayesqq._engines.frame import Frame
from bayesqq._errors import EngineError
from bayesqq._types import Floats


class Embedded(Engine):
    name = "embedded"

    @classmethod
    def version(cls) -> str:
        return f"stanli {_stanli().__version__}"

    @classmethod
    def prepare(cls) -> None:
        _compiled()

    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        values, slopes = zip(*map(self._gradient, raw), strict=True)
        return np.array(values), np.array(slopes)

    def quantities(self, raw: Floats) -> dict[str, Floats]:
        # Chains whose one step is too short to move them report the program's output at their starts.
        still = {"warmup": 0, "samples": 1, "adapt_engaged": False, "step_size": 1e-200, "max_depth": 1, "refresh": 0}
        try:
            fits = [self._model.sample(chains=1, inits=point[None], **still) for point in raw]
        except RuntimeError as error:
            raise EngineError(f"Stan could not evaluate the model ({error}). Use a larger jitter.") from error
        return base.by_variable(fits[0].names, np.array([fit.draws()[0, 0] for fit in fits]), base.QUANTITIES)

    def maximize(self, frame: Frame, iterations: int) -> tuple[Floats, float]:
        start, _ = self._gradient(frame.centre)
        if not np.isfinite(start):
            return frame.centre, start
        height, best = start, frame.centre

        def descend(whitened: Floats) -> tuple[float, Floats]:
            nonlocal height, best
            raw = frame.raw(whitened)
            value, slope = self._gradient(raw)
            if value > height:
                height, best = value, raw
            # A finite height lets the line search step back from where the density fails.
            return (start - value if np.isfinite(value) else 1e3), -frame.axes @ slope

        options = {"maxcor": base.HISTORY, "maxiter": iterations, "maxls": 12, "ftol": 1e-9, "gtol": 1e-5}
        minimize(descend, np.zeros(len(frame)), jac=True, method="L-BFGS-B", options=options)
        return best, height

    def sample(self, frame: Frame, sampling: Sampling) -> dict[str, Floats]:
        try:
            fit = self._bind(frame).sample(
                chains=len(sampling.starts),
                inits=sampling.starts,
                warmup=0,
                samples=sampling.draws,
                adapt_engaged=False,
                step_size=sampling.step_size,
                metric="unit_e",
                max_depth=base.MAX_TREE_DEPTH,
                seed=sampling.seed,
                parallel_chains=sampling.n_jobs,
                refresh=0,
            )
        except RuntimeError as error:
            raise EngineError(f"The sampler failed: {error}") from error
        output = base.by_variable(fit.names, fit.draws(), ("raw", *base.QUANTITIES))
        return output | {name: fit[column].reshape(fit.n_chains, -1) for column, name in base.STATISTICS.items()}

    @cached_property
    def _model(self) -> Any:
        return self._bind(None)

    def _bind(self, frame: Frame | None) -> Any:
        return _stanli().Model(mir=_compiled(), data=self.framed_data(frame))

    def _gradient(self, raw: Floats) -> tuple[float, Floats]:
        model = self._model
        try:
            value, slope = model.log_prob_grad(raw)
        except RuntimeError:
            return -np.inf, np.zeros(len(raw))
        return (value, slope) if np.isfinite(value + slope.sum()) else (-np.inf, np.zeros(len(raw)))


def _stanli() -> Any:
    try:
        import stanli
    except (ImportError, OSError) as error:
        raise EngineError(f"stanli did not load ({error}). Reinstall it, or use engine='cmdstan'.") from error
    return stanli


@cache
def _compiled() -> str:
    return str(_stanli().stan_to_mir(base.PROGRAM.read_text(encoding="utf-8"), [base.STAN_FOLDER]))
