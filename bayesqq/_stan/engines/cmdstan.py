"""The CmdStan engine: cmdstanpy runs the compiled Stan program, one process for each call."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from bayesqq._errors import EngineError
from bayesqq._signals import sigterm_that_exits
from bayesqq._stan.engines import base
from bayesqq._stan.engines.base import Engine, Sampling
from bayesqq._stan.engines.cmdstan_build import compiled_model, installation
from bayesqq._stan.engines.cmdstan_scratch import in_scratch
from bayesqq._stan.program import Program
from bayesqq._types import Floats

_DIGITS = 18  # rounded output would ruin an ill-conditioned fit
_POINTS_A_CALL = 100


class CmdStan(Engine):
    name = "cmdstan"

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._model = compiled_model(program.code)

    @classmethod
    def version(cls) -> str:
        folder, version = installation()
        return f"Stan {version} in {folder}"

    @classmethod
    def session(cls) -> AbstractContextManager[Any]:
        return sigterm_that_exits()

    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        def work(folder: Path) -> Floats:
            shapes = self.program.shapes.items()
            header = ",".join(
                name + "".join(f".{k + 1}" for k in at) for name, shape in shapes for at in np.ndindex(shape)
            )
            np.savetxt(folder / "points.csv", raw, delimiter=",", header=header, comments="")
            table = self._model.log_prob(str(folder / "points.csv"), self._data_file(folder), sig_figs=_DIGITS)
            return table.to_numpy(float)

        try:
            output = in_scratch(work)
        except RuntimeError:
            # One point where the density fails ends the whole call, so halve until it stands alone.
            if len(raw) == 1:
                return np.array([-np.inf]), np.zeros_like(raw)
            values, slopes = zip(*map(self.gradients, np.array_split(raw, 2)), strict=True)
            return np.concatenate(values), np.concatenate(slopes)
        return base.where_finite(output[:, 0], output[:, 1:])

    def variables(self, raw: Floats) -> dict[str, Floats]:
        # Chains whose one step is too short to move them report the program's output at their starts.
        still = {"iter_sampling": 1, "step_size": 1e-200, "max_treedepth": 1, "force_one_process_per_chain": False}
        blocks = [self._run(raw[k : k + _POINTS_A_CALL], still) for k in range(0, len(raw), _POINTS_A_CALL)]
        names = [name for name in blocks[0] if name not in base.STATISTICS.values()]
        return {name: np.concatenate([block[name][:, 0] for block in blocks]) for name in names}

    def sample(self, sampling: Sampling) -> dict[str, Floats]:
        options = {
            "iter_sampling": sampling.draws,
            "step_size": sampling.step_size,
            "metric": "dense_e",
            "inv_metric": sampling.inverse_metric,
            "max_treedepth": sampling.depth,
            "seed": sampling.seed,
            "parallel_chains": sampling.n_jobs,
        }
        return self._run(sampling.starts, options)

    def _run(self, starts: Floats, options: dict[str, Any]) -> dict[str, Floats]:
        def work(folder: Path) -> dict[str, Floats]:
            inits = [self.program.named(start) for start in starts]
            fit = self._model.sample(
                self._data_file(folder),
                chains=len(starts),
                inits=inits if len(inits) > 1 else inits[0],
                iter_warmup=0,
                adapt_engaged=False,
                output_dir=folder,
                sig_figs=_DIGITS,
                show_progress=False,
                **options,
            )
            return base.by_variable(fit.column_names, fit.draws().swapaxes(0, 1))

        try:
            return in_scratch(work)
        except (RuntimeError, ValueError) as error:
            reason = str(error).partition("Command and output files")[0].strip()
            remedy = "Use a larger jitter" if "cholesky_decompose" in reason else "Run it again"
            raise EngineError(f"A CmdStan chain died. {reason[-400:]}\n{remedy}, or use engine='embedded'.") from error

    def _data_file(self, folder: Path) -> str:
        (folder / "data.json").write_text(self.data)
        return str(folder / "data.json")
