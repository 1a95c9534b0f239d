"""Whether the package's automatic choices are good ones: of a maximum, of a model, and of the next runs."""

from functools import partial

import numpy as np
import pandas as pd

import bayesqq as qq
from bayesqq._engines import choose_engine
from bayesqq._inference import modes
from bayesqq._parallel import progress_bar
from bayesqq._program import Density, Fixed, Target
from benchmarks._runner import Row, Runner, main

EXAMPLES = {
    "Zhou 5.1": qq.examples.zhou_cosines,
    "Chen 1": partial(qq.examples.chen_cosines, noise_variance=25),
    "Deng 1": partial(qq.examples.deng, 1),
    "Deng 2": partial(qq.examples.deng, 2),
}
NEW_RUNS = 9


def maximum(runner: Runner) -> pd.DataFrame:
    """The share of designs on which mle() comes within 0.1 log units of the best of 50 random starts."""
    table = runner.grid(shortfall, example=["Zhou 5.1", "Chen 1"], repeat=runner.repeats(30))
    by_example = table.assign(within=table["shortfall"] < 0.1).groupby("example", sort=False)
    return by_example.agg(designs=("repeat", "size"), within=("within", "mean"), worst=("shortfall", "max"))


def search(runner: Runner) -> pd.DataFrame:
    """The number of designs on which the search picks each model."""
    table = runner.grid(searched, example=["Zhou 5.1", "Deng 1", "Deng 2"], repeat=runner.repeats(10))
    return table.groupby(["example", "structure", "correlation"], sort=False).size().to_frame("designs")


def suggest(runner: Runner) -> pd.DataFrame:
    """Medians over designs of Zhou 5.1, cut to 15 runs, after 9 more."""
    table = runner.grid(extended, runs=["none", "random", "variance", "improvement"], repeat=runner.repeats(20))
    return table.drop(columns="repeat").groupby("runs", sort=False).median()


def shortfall(example: str, repeat: int) -> Row:
    model, rng = EXAMPLES[example](seed=repeat).model(), np.random.default_rng(repeat)
    target, kind = Target(model._design, Density.LIKELIHOOD, Fixed()), choose_engine("auto")
    starts = [target.hold(target.start(20.0) + 1.5 * rng.standard_normal(target.layout.size)) for _ in range(50)]
    with progress_bar("", False) as bar:
        engine = kind(target.data)
        best = max(modes.polish(engine, mode).value for mode in modes.climb_all(target, engine, starts, bar)[:5])
        return {"shortfall": best - modes.search(target, kind, rng, bar).modes[0].value}


def searched(example: str, repeat: int) -> Row:
    return qq.search(EXAMPLES[example](seed=repeat).model(), seed=repeat).table.iloc[0].to_dict()


def extended(runs: str, repeat: int) -> Row:
    example, rng = qq.examples.zhou_cosines(seed=repeat), np.random.default_rng(repeat)
    table = example.train.groupby("z", observed=True).sample(5, random_state=rng)
    fit = qq.Model(table, "y", bounds=example.bounds).map(repeat)
    if runs != "none":
        random = pd.DataFrame({"x": rng.random(NEW_RUNS), "z": rng.integers(1, 4, NEW_RUNS)})
        new = random if runs == "random" else fit.suggest(NEW_RUNS, criterion=runs)
        table = pd.concat([table, new.assign(y=example.truth(new))], ignore_index=True)
        fit = qq.Model(table, "y", qualitative="z", bounds=example.bounds).map(repeat)
    return {"rmse": fit.score(example.test)["rmse"], "least run above the minimum": table["y"].min() + 1}


if __name__ == "__main__":
    main(__doc__, [maximum, search, suggest])
