"""Fourteen problems of at most 100 runs, beside SMT, BoTorch and egobox. Every fit runs on one core."""

from collections.abc import Callable
from functools import cache

import pandas as pd
from scipy.stats import gmean

import bayesqq as qq
from benchmarks._checkouts import by_a_checkout
from benchmarks._peers import PEERS, WITHOUT_NOISE, coded
from benchmarks._problems import KINDS, MEASURED, TABLES, problem
from benchmarks._runner import Row, Runner, main, reads, timed
from benchmarks._scoring import normal_quantiles, scores

FITS: dict[str, Callable[..., qq.Fit]] = {
    "qq.fit": lambda train, noise: qq.fit(train, "y", noise=noise, seed=1),
    "Model.map": lambda train, noise: qq.Model(train, "y", noise=noise).map(seed=1),
    "Model.sample": lambda train, noise: qq.Model(train, "y", noise=noise).sample(seed=1, n_jobs=1),
}
# The README's headings.
ROWS = {"qq.fit": "`qq.fit`", "Model.map": "The papers' model, by MAP", "Model.sample": "The papers' model, by NUTS"}
COLUMNS = {"function": "Six functions", "simulator": "Four simulators", "measured": "Four measured tables"}


@reads(*TABLES)
def headline(runner: Runner) -> pd.DataFrame:
    """The README's table: the geometric mean of the loss over the best peer's, with the mean coverage."""
    by_kind = _beside_peers(runner, *FITS).groupby(["tool", "kind"])
    cells = by_kind["ratio"].agg(gmean).map("{:.2f}".format) + by_kind["coverage"].mean().map(" ({:.0%})".format)
    return cells.unstack().loc[list(ROWS), list(COLUMNS)].rename(index=ROWS, columns=COLUMNS).rename_axis("Fit")


@reads(*TABLES)
def kinds(runner: Runner) -> pd.DataFrame:
    """The same figures to more digits, with the peers' own, and with the worst coverage."""
    fits = _beside_peers(runner, *FITS)
    return fits.groupby(["tool", "kind"], sort=False).agg(
        **{
            "loss / best peer's": ("ratio", gmean),
            "coverage": ("coverage", "mean"),
            "least coverage": ("coverage", "min"),
            "fits under 85%": ("coverage", lambda coverage: sum(coverage < 0.85)),
            "fits": ("coverage", "size"),
        }
    )


@reads(*TABLES)
def problems(runner: Runner) -> pd.DataFrame:
    """`qq.fit` on each problem. The times are of the fit alone."""
    fits = _beside_peers(runner, "qq.fit", "Model.map").set_index(["tool", "name", "repeat"])
    ours = fits.xs("qq.fit")
    columns = {
        "loss / best peer's": ours["ratio"],
        "loss / Model.map's": ours["loss"] / fits["loss"].xs("Model.map"),
        "seconds": ours["seconds"],
        "time / BoTorch's": ours["seconds"] / fits["seconds"].xs("BoTorch"),
    }
    table = pd.DataFrame(columns).groupby("name", sort=False).agg(gmean)
    table.loc["geometric mean"] = table.agg(gmean)
    by_name = ours.groupby("name")
    coverage = {"coverage": by_name["coverage"].mean(), "least coverage": by_name["coverage"].min()}
    return table.assign(**coverage, **{"best peer": by_name["best peer"].first()})


@reads(*TABLES)
def sampling(runner: Runner) -> pd.DataFrame:
    """NUTS on the papers' model, beside the checkout that --release names."""
    grid = {"tool": ["Model.sample"], "name": KINDS, "repeat": runner.repeats(1)}
    fits = runner.grid(by_bayesqq, **grid)
    if release := runner.options.release:
        released = runner.grid(by_a_checkout, checkout=[release], task=["accuracy.by_bayesqq"], **grid)
        fits = pd.concat([fits, released.assign(tool="the release's Model.sample")])
    return fits.groupby("tool", sort=False).agg(
        **{
            "converged": ("converged", lambda converged: f"{sum(map(bool, converged))} of {len(converged)}"),
            "seconds: geometric mean": ("seconds", gmean),
            "median": ("seconds", "median"),
            "slowest": ("seconds", "max"),
            "loss: geometric mean": ("loss", gmean),
            "coverage": ("coverage", "mean"),
        }
    )


def by_bayesqq(tool: str, name: str, repeat: int) -> Row:
    case = problem(name, repeat)
    _warm_up("bayesqq")
    fit, seconds = timed(FITS[tool], case.train, case.noise)
    return case.score(fit) | {"seconds": seconds, "converged": fit.converged}


def by_a_peer(tool: str, name: str, repeat: int) -> Row:
    case = problem(name, repeat)
    data = coded(case)
    _warm_up(tool)
    predict, seconds = timed(PEERS[tool], data)
    mean, variance = predict(data.new)
    return scores(case.test["y"].to_numpy(), mean, normal_quantiles(mean, variance)) | {"seconds": seconds}


def over_the_best(fits: pd.DataFrame) -> pd.DataFrame:
    """Adds the `best peer`, whose mean loss on that problem is least, and each loss as a `ratio` to that peer's."""
    peers = fits[fits["tool"].isin(PEERS)]
    best = peers.pivot_table("loss", "name", "tool").idxmin(axis=1).rename("best peer")
    fits, bar = fits.join(best, "name"), peers.set_index(["tool", "name", "repeat"])["loss"].rename("bar")
    return fits.assign(ratio=fits["loss"] / fits.join(bar, ["best peer", "name", "repeat"])["bar"])


def _beside_peers(runner: Runner, *tools: str) -> pd.DataFrame:
    """The peers go first, so that one that is not installed stops the study early."""
    calls = [
        {"tool": tool, "name": name, "repeat": repeat}
        for name in KINDS
        for repeat in runner.repeats(2)
        for tool in PEERS
        if not (tool in WITHOUT_NOISE and name in MEASURED)
    ]
    theirs = runner.run(by_a_peer, calls)
    ours = [
        runner.grid(by_bayesqq, tool=[tool], name=KINDS, repeat=runner.repeats(1 if tool == "Model.sample" else 2))
        for tool in tools
    ]
    fits = over_the_best(pd.concat([*ours, theirs], ignore_index=True))
    return fits.assign(kind=fits["name"].map(KINDS))


@cache
def _warm_up(tool: str) -> None:
    """So that imports and a first call's set-up are not timed."""
    if tool in PEERS:
        PEERS[tool](coded(problem("cosines", 0)))
    else:
        qq.examples.qian().model().map(seed=0, starts=1)


if __name__ == "__main__":
    main(__doc__, [headline, kinds, problems, sampling])
