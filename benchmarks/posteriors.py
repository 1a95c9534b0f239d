"""The adaptive structure's full posterior, and how much of it the quick posterior's intervals hold."""

from pathlib import Path

import pandas as pd

import bayesqq as qq
from benchmarks._problems import KINDS, TABLES, problem
from benchmarks._runner import Row, Runner, main, reads, timed


@reads(*TABLES)
def posteriors(runner: Runner) -> pd.DataFrame:
    """The shares are of NUTS's draws, within the 95% intervals of the quantities of `to_arviz(brief=True)`."""
    grid = {"name": KINDS, "repeat": runner.repeats(1), "fits": [runner.options.folder]}
    table = runner.grid(sampled, **grid).merge(runner.grid(approximated, **grid)).set_index("name")
    table["loss over the quick one's"] = table.pop("loss") / table.pop("quick loss")
    table = table.drop(columns="fits")
    return pd.concat([table, table.drop(columns=["repeat", "converged"]).agg(["median"])]).rename_axis("problem")


def sampled(name: str, repeat: int, fits: Path) -> Row:
    case = problem(name, repeat)
    qq.examples.qian().model().sample(seed=0, draws=20)  # so that imports are not timed
    fit, seconds = timed(qq.fit, case.train, "y", noise=case.noise, seed=1, method="sample", n_jobs=1)
    fits.mkdir(parents=True, exist_ok=True)
    brief(fit).to_csv(fits / f"brief-{name}-{repeat}.csv", index=False)
    loss = case.score(fit)["loss"]
    return {"converged": fit.converged, "seconds": seconds, "loss": loss}


def approximated(name: str, repeat: int, fits: Path) -> Row:
    case = problem(name, repeat)
    fit, full = qq.fit(case.train, "y", noise=case.noise, seed=1), pd.read_csv(fits / f"brief-{name}-{repeat}.csv")
    quick = brief(fit)[full.columns]
    held = ((full >= quick.quantile(0.025)) & (full <= quick.quantile(0.975))).mean()
    loss = case.score(fit)["loss"]
    return {"median share": held.median(), "least share": held.min(), "quick loss": loss}


def brief(fit: qq.Fit) -> pd.DataFrame:
    """A row for each draw, and a column for each quantity."""
    arrays = fit.to_arviz(brief=True).posterior.data_vars.items()
    tables = {name: pd.DataFrame(x.to_numpy().reshape(x.shape[0] * x.shape[1], -1)) for name, x in arrays}
    return pd.concat([table.add_prefix(f"{name} ") for name, table in tables.items()], axis=1)


if __name__ == "__main__":
    main(__doc__, [posteriors])
