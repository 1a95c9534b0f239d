"""Fourteen problems of at most 100 runs, beside other tools. Every fit runs on one core."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

import bayesqq as qq
from benchmarks._runner import Row, Runner, main, timed
from benchmarks._suite import problem, scores, suite

FITS: dict[str, Callable[..., qq.Fit]] = {
    "qq.fit": lambda train, noise: qq.fit(train, "y", noise=noise, seed=1),
    "Model.map": lambda train, noise: qq.Model(train, "y", noise=noise).map(seed=1),
    "Model.sample": lambda train, noise: qq.Model(train, "y", noise=noise).sample(seed=1, n_jobs=1),
}


def kinds(runner: Runner) -> pd.DataFrame:
    """Geometric means of the loss over the best peer's, with the mean coverage."""
    fits = _fits(runner, ["qq.fit", "Model.map"], runner.repeats(2))
    fits = pd.concat([fits, _fits(runner, ["Model.sample"], runner.repeats(1))])
    by_kind = fits.groupby(["fit", "kind"], sort=False).agg(ratio=("ratio", gmean), coverage=("coverage", "mean"))
    cells = by_kind.apply(lambda row: f"{row['ratio']:.3f} ({row['coverage']:.0%})", axis=1).unstack(sort=False)
    low = fits.groupby("fit")["coverage"].agg(lambda coverage: f"{sum(coverage < 0.85)} of {len(coverage)}")
    return cells.assign(**{"cover under 85%": low})


def problems(runner: Runner) -> pd.DataFrame:
    """`qq.fit` on each problem, with BoTorch's time in the same run. It needs the extra `peers`."""
    fits = _fits(runner, ["qq.fit", "Model.map"], runner.repeats(2)).set_index(["fit", "name", "repeat"])
    ours, folder = fits.xs("qq.fit"), runner.options.suite
    theirs = runner.run(botorch, [{"name": name, "repeat": k, "folder": folder} for name, k in ours.index])
    columns = {
        "loss / best peer's": ours["ratio"],
        "loss / Model.map's": ours["loss"] / fits["loss"].xs("Model.map"),
        "seconds": ours["seconds"],
        "time / BoTorch's": ours["seconds"] / theirs["seconds"].to_numpy(),
    }
    table = pd.DataFrame(columns).groupby("name", sort=False).agg(gmean)
    table.loc["geometric mean"] = table.agg(gmean)
    by_name = ours.groupby("name")
    return table.assign(coverage=by_name["coverage"].mean(), **{"best peer": by_name["peer"].first()})


def sampling(runner: Runner) -> pd.DataFrame:
    """NUTS on the papers' model, beside the checkout that --release names."""
    fits = _fits(runner, ["Model.sample"], runner.repeats(1))
    if runner.options.release:
        calls = fits[["name", "repeat", "folder"]].assign(release=runner.options.release).to_dict("records")
        released = runner.run(sampled_by_release, calls).drop(columns="release")
        fits = pd.concat([fits, released.assign(fit="the release's Model.sample")])
    return _effort(fits)


def fitted(fit: str, name: str, repeat: int, folder: Path) -> Row:
    kind, train, test = problem(name, repeat, folder)
    qq.examples.qian().model().map(seed=0, starts=1)  # so that imports are not timed
    found, seconds = timed(FITS[fit], train, "estimate" if kind == "measured" else "auto")
    return scores(found, test, kind == "measured", folder) | {
        "kind": kind,
        "seconds": seconds,
        "converged": found.converged,
    }


def sampled_by_release(name: str, repeat: int, folder: Path, release: Path) -> Row:
    """A new process finds that checkout's package first, and these benchmarks second."""
    script = (
        f"import bayesqq, json, sys; sys.path.insert(0, {str(Path.cwd())!r}); from benchmarks.accuracy import fitted; "
        f"print(json.dumps(fitted('Model.sample', {name!r}, {repeat}, {str(folder.resolve())!r}), default=float))"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "1", "BAYESQQ_ENGINE": "embedded"}
    return json.loads(subprocess.check_output([sys.executable, "-Wignore", "-c", script], cwd=release, env=environment))


def botorch(name: str, repeat: int, folder: Path) -> Row:
    """The time of MixedSingleTaskGP at its defaults."""
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import MixedSingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(0)
    train = problem(name, repeat, folder)[1]
    x, z = train.drop(columns="y").select_dtypes("number"), train.select_dtypes(exclude="number")
    rows = pd.concat([z.apply(lambda column: pd.factorize(column)[0]), (x - x.min()) / (x.max() - x.min())], axis=1)

    def fit(runs: slice) -> None:
        data = (torch.tensor(table[runs].to_numpy(float)) for table in (rows, train[["y"]]))
        model = MixedSingleTaskGP(*data, cat_dims=list(range(z.shape[1])))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    fit(slice(5))  # so that the first call's set-up is not timed
    return {"seconds": timed(fit, slice(None))[1]}


def _fits(runner: Runner, fits: list[str], repeats: range) -> pd.DataFrame:
    """With each loss as a `ratio` to that of the `peer` that is best on that problem, from the suite's baseline."""
    folder = runner.options.suite
    names = [case[0] for case in suite(folder).problems(1)]
    table = runner.grid(fitted, fit=fits, name=names, repeat=repeats, folder=[folder])
    peers = pd.read_csv(folder / "baseline.csv").query("not tool.str.startswith('released')")
    table["peer"] = table["name"].map(peers.pivot_table("loss", "name", "tool").idxmin(axis=1))
    best = table.join(peers.set_index(["tool", "name", "repeat"])["loss"].rename("best"), ["peer", "name", "repeat"])
    return table.assign(ratio=table["loss"] / best["best"])


def _effort(fits: pd.DataFrame) -> pd.DataFrame:
    return fits.groupby("fit", sort=False).agg(
        **{
            "converged": ("converged", lambda converged: f"{sum(map(bool, converged))} of {len(converged)}"),
            "seconds: geometric mean": ("seconds", gmean),
            "median": ("seconds", "median"),
            "slowest": ("seconds", "max"),
            "loss: geometric mean": ("loss", gmean),
            "coverage": ("coverage", "mean"),
        }
    )


if __name__ == "__main__":
    main(__doc__, [kinds, problems, sampling])
