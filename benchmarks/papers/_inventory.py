"""Chen 2013, example 2: the constrained optimum of an inventory policy."""

import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, Runner
from benchmarks.papers._tables import METHODS


def chen_inventory(runner: Runner) -> pd.DataFrame:
    """The true costs of the chosen policy, as medians, beside the best feasible policy's total."""
    table = runner.grid(chosen_policy, method=METHODS, repeat=runner.repeats(10))
    best = runner.run(best_policy, [{}])["total"][0]
    table["% above the best"] = 100 * (table["total"] / best - 1)
    medians = table.drop(columns="repeat").groupby("method", sort=False).median().rename(METHODS)
    return medians.assign(total=medians["total"].map("{:.2f}".format), best=f"{best:.2f}")


def chosen_policy(method: str, repeat: int) -> Row:
    example = qq.examples.inventory(seed=repeat)
    fit = getattr(example.model(), method)(repeat)
    setting = fit.optimum("total", constraints={"holding": (None, 25), "shortage": (None, 10)}).setting
    return setting | example.truth(pd.DataFrame([setting])).iloc[0].to_dict()


def best_policy() -> Row:
    policies = pd.MultiIndex.from_product([range(22, 29), range(56, 72)], names=["s", "S"]).to_frame(index=False)
    costs = qq.examples.inventory(seed=0).truth(policies)
    return {"total": costs.query("holding <= 25 and shortage <= 10")["total"].min()}
