"""The CmdStan engine: cmdstanpy runs the compiled Stan program, one process for each call."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from bayesqq._engines import base
from bayesqq._engines.base import Engine, Sampling
from bayesqq._engines.cmdstan_build import compiled_model, in_scratch, installation
from bayesqq._engines.frame import Frame
from bayesqq._errors import EngineError
from bayesqq._types import Floats

_DIGITS = 18  # rounded output would ruin an ill-conditioned fit
_POINTS_A_CALL = 100


class CmdStan(Engine):
    name = "cmdstan"

    @classmethod
    def version(cls) -> str:
        folder, version = installation()
        return f"Stan {version} in {folder}"

    @classmethod
    def prepare(cls) -> None:
        compiled_model()

    def gradients(self, raw: Floats) -> tuple[Floats, Floats]:
        def work(folder: Path) -> Floats:
            header = ",".join(f"whitened.{k + 1}" for k in range(raw.shape[1]))
            np.savetxt(folder / "points.csv", raw, delimiter=",", header=header, comments="")
            return model.log_prob(str(folder / "points.csv"), self._data_file(folder), sig_figs=_DIGITS).to_numpy(float)

        model = compiled_model()
        try:
            output = in_scratch(work)
        except RuntimeError:
            # One point where the density fails ends the whole call, so halve until it stands alone.
            if len(raw) == 1:
                return np.array([-np.inf]), np.zeros_like(raw)
            values, slopes = zip(*map(self.gradients, np.array_split(raw, 2)), strict=True)
            return np.concatenate(values), np.concatenate(slopes)
        is_finite = np.isfinite(output.sum(axis=1))
        return np.where(is_finite, output[:, 0], -np.inf), np.where(is_finite[:, None], output[:, 1:], 0)

    def quantities(self, raw: Floats) -> dict[str, Floats]:
        # Chains whose one step is too short to move them report the program's output at their starts.
        still = {"iter_warmup": 0, "iter_sampling": 1, "adapt_engaged": False, "step_size": 1e-200, "max_treedepth": 1}
        still["force_one_process_per_chain"] = False
        blocks = [self._run(None, raw[k : k + _POINTS_A_CALL], still) for k in range(0, len(raw), _POINTS_A_CALL)]
        return {name: np.concatenate([block[name][:, 0] for block in blocks]) for name in base.QUANTITIES}

    def maximize(self, frame: Frame, iterations: int) -> tuple[Floats, float]:
        def work(folder: Path) -> dict[str, float]:
            fit = model.optimize(
                self._data_file(folder, frame),
                inits=0,
                seed=1,
                algorithm="lbfgs",
                history_size=base.HISTORY,
                iter=iterations,
                tol_rel_grad=1e3,
                tol_obj=1e-9,
                require_converged=False,
                timeout=_patience(self.data, iterations),
                output_dir=folder,
                sig_figs=_DIGITS,
            )
            return dict(fit.optimized_params_dict)

        model = compiled_model()
        try:
            found = in_scratch(work)
        except TimeoutError:
            raise EngineError("CmdStan's optimiser is stuck. Use a larger jitter, or engine='embedded'.") from None
        except RuntimeError:
            return frame.centre, float(self.gradients(frame.centre[None])[0][0])
        return base.by_variable(list(found), np.array(list(found.values())), ["raw"])["raw"], float(found["lp__"])

    def sample(self, frame: Frame, sampling: Sampling) -> dict[str, Floats]:
        options = {
            "iter_warmup": 0,
            "iter_sampling": sampling.draws,
            "adapt_engaged": False,
            "step_size": sampling.step_size,
            "metric": "unit_e",
            "max_treedepth": base.MAX_TREE_DEPTH,
            "seed": sampling.seed,
            "parallel_chains": sampling.n_jobs,
        }
        return self._run(frame, sampling.starts, options)

    def _run(self, frame: Frame | None, starts: Floats, options: dict[str, Any]) -> dict[str, Floats]:
        def work(folder: Path) -> dict[str, Floats]:
            inits = [{"whitened": start} for start in starts]
            fit = model.sample(
                self._data_file(folder, frame),
                chains=len(starts),
                inits=inits if len(inits) > 1 else inits[0],
                output_dir=folder,
                sig_figs=_DIGITS,
                show_progress=False,
                **options,
            )
            columns, values = list(fit.column_names), fit.draws().swapaxes(0, 1)
            statistics = {
                name: values[..., columns.index(key)] for key, name in base.STATISTICS.items() if key in columns
            }
            return base.by_variable(columns, values, ("raw", *base.QUANTITIES)) | statistics

        model = compiled_model()
        try:
            return in_scratch(work)
        except (RuntimeError, ValueError) as error:
            reason = str(error).partition("Command and output files")[0].strip()
            remedy = "Use a larger jitter" if "cholesky_decompose" in reason else "Run it again"
            raise EngineError(f"A CmdStan chain died. {reason[-400:]}\n{remedy}, or use engine='embedded'.") from error

    def _data_file(self, folder: Path, frame: Frame | None = None) -> str:
        (folder / "data.json").write_text(json.dumps(self.framed_data(frame), default=lambda array: array.tolist()))
        return str(folder / "data.json")


def _patience(data: dict[str, Any], iterations: int) -> float:
    """Seconds, many times what a climb needs. Stan's line search can loop for ever where the density fails."""
    return 60 + 1e-6 * data["n"] ** 2 * (20 + data["n_inputs"] * data["n_components"]) * iterations
