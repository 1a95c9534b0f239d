"""`qq.calibrate`: whether its intervals hold the true parameters, and how well it predicts real spot welds."""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesqq as qq
from benchmarks._data import read
from benchmarks._runner import Row, Runner, main, reads

_PRIORS: dict[str, Any] = {"rate": stats.uniform(0.5, 2), "pitch": stats.norm(8, 1), "damper": ["oil", "air", "foam"]}
_RANGES = {"t": (0, 1), "rate": (0.5, 2.5), "pitch": (5, 11)}
_NOISE = 0.04
_TUNING = {"tuning": stats.uniform(0.8, 7.2)}
_WELDS = ["spotweld_runs", "spotweld_field"]
_WELD_SETTINGS = ["thickness", "load", "current"]


def oscillator(table: pd.DataFrame) -> Any:
    power = table["damper"].map({"oil": 1.0, "air": 1.6, "foam": 0.6}).astype(float)
    return np.exp(-table["rate"] * table["t"] ** power) * np.cos(table["pitch"] * table["t"])


def _simulated(bias: str, runs: int, repeat: int) -> Row:
    """The true parameters are drawn from their priors. Twelve settings are measured twice."""
    rng = np.random.default_rng(repeat)
    truth = {name: _PRIORS[name].rvs(random_state=rng) for name in ("rate", "pitch")}
    truth["damper"] = rng.choice(_PRIORS["damper"])
    table = qq.designs.run_sheet(_RANGES, {"damper": _PRIORS["damper"]}, runs=runs, seed=repeat)
    size, phase = 0.15 * (bias != "none"), rng.uniform(0, 2 * np.pi)

    def real(t: Any) -> Any:
        return oscillator(pd.DataFrame({"t": t, **truth})) + size * np.sin(2 * t + phase)

    t, new = np.linspace(0, 1, 12).repeat(2), rng.random(50)
    field = pd.DataFrame({"t": t, "y": real(t) + _NOISE * rng.standard_normal(len(t))})
    start = time.perf_counter()
    tuned = qq.calibrate(
        table.assign(y=oscillator(table)), field, "y", parameters=_PRIORS, discrepancy=bias == "modelled", seed=repeat
    )
    seconds, summary, predicted = time.perf_counter() - start, tuned.summary(), tuned.predict({"t": new})
    return {name: summary["lower"][name] <= truth[name] <= summary["upper"][name] for name in ("rate", "pitch")} | {
        "real system": ((predicted["lower"] <= real(new)) & (real(new) <= predicted["upper"])).mean(),
        "true level's chance": tuned.chances("damper")[truth["damper"]],
        "converged": tuned.converged,
        "seconds": seconds,
    }


def coverage(runner: Runner) -> pd.DataFrame:
    """Of the 95% intervals, for a damped oscillator. Its bias is absent, modelled, or present and ignored."""
    found = runner.grid(_simulated, repeat=runner.repeats(20), bias=["none", "modelled", "ignored"], runs=[45, 90])
    return found.drop(columns="repeat").groupby(["bias", "runs"], sort=False).mean()


def _left_out(setting: int) -> Row:
    runs, field = map(read, _WELDS)
    is_out = field.groupby(_WELD_SETTINGS).ngroup() == setting
    kept, new, start = field[~is_out], field[is_out], time.perf_counter()
    tuned = qq.calibrate(runs, kept, "y", parameters=_TUNING, seed=setting)
    seconds = time.perf_counter() - start
    untuned = new[_WELD_SETTINGS][:1].merge(
        pd.Series(_TUNING["tuning"].ppf(np.linspace(0.01, 0.99, 50)), name="tuning"), "cross"
    )
    predictions = {
        "calibrated": tuned.predict(new, noise=True),
        "tuned simulator alone": qq.calibrate(
            runs, kept, "y", parameters=_TUNING, discrepancy=False, seed=setting
        ).predict(new, noise=True),
        "simulator alone, over the prior": qq.fit(runs, "y", seed=setting).predict(untuned)[["mean"]],
        "measurements alone": qq.fit(kept, "y", noise="estimate", seed=setting).predict(new, noise=True),
    }
    row: Row = {"seconds": seconds, "converged": tuned.converged}
    for name, table in predictions.items():
        row[f"{name}: error"] = table["mean"].mean() - new["y"].mean()
        if "lower" in table:
            row[f"{name}: coverage"] = new["y"].between(table["lower"], table["upper"]).mean()
    return row


@reads(*_WELDS)
def welds(runner: Runner) -> pd.DataFrame:
    """Each of the 12 settings is left out in turn. The error is its mean's RMSE, and coverage is of its welds."""
    found = runner.grid(_left_out, setting=range(12)).drop(columns="setting")
    figures = {name: np.sqrt((x**2).mean()) if "error" in str(name) else x.mean() for name, x in found.items()}
    return pd.Series(figures).rename_axis("figure").to_frame("value")


if __name__ == "__main__":
    main(__doc__, [coverage, welds])
