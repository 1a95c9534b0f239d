"""Chen 2013, example 2: the costs of an inventory policy, and their constrained optimum."""

import numpy as np
import pandas as pd

import bayesqq as qq
from benchmarks._runner import Row, Runner, rounded
from benchmarks.papers._tables import METHODS, POINT_FITS

# Table 2, by replicates and model: the quartiles of the absolute relative error in total, holding and shortage.
QUARTILES = {
    (5, "SKQ"): [(0.006, 0.013, 0.017), (0.011, 0.022, 0.034), (0.059, 0.082, 0.202)],
    (5, "SK"): [(0.012, 0.015, 0.018), (0.015, 0.022, 0.036), (0.064, 0.106, 0.367)],
    (50, "SKQ"): [(0.001, 0.002, 0.004), (0.005, 0.008, 0.017), (0.023, 0.042, 0.150)],
    (50, "SK"): [(0.001, 0.003, 0.006), (0.005, 0.011, 0.029), (0.023, 0.046, 0.175)],
}
COSTS = ["total", "holding", "shortage"]


def chen_inventory(runner: Runner) -> pd.DataFrame:
    """The true costs of the chosen policy, as medians, beside the best feasible policy's total."""
    table = runner.grid(chosen_policy, method=POINT_FITS, repeat=runner.repeats(10))
    best = runner.run(best_policy, [{}])["total"][0]
    table["% above the best"] = 100 * (table["total"] / best - 1)
    medians = table.drop(columns="repeat").groupby("method", sort=False).median().rename(METHODS)
    return medians.assign(total=medians["total"].map("{:.2f}".format), best=f"{best:.2f}")


def chen_inventory_errors(runner: Runner) -> pd.DataFrame:
    """Table 2: each quartile's median over the repeats. SKQ fits the three costs together, and SK each alone."""
    repeats = runner.repeats(10)
    table = runner.grid(relative_errors, replicates=[5, 50], model=["SKQ", "SK"], method=POINT_FITS, repeat=repeats)
    rows = []
    for (replicates, model), fits in table.groupby(["replicates", "model"], sort=False):
        for cost, paper in zip(COSTS, QUARTILES[replicates, model], strict=True):
            cells = {"paper": ", ".join(map(str, paper))}
            for method, quartiles in fits.groupby("method", sort=False)[cost]:
                cells[METHODS[method]] = ", ".join(rounded(q, 2) for q in np.median([*quartiles], axis=0))
            rows.append({"replicates": replicates, "model": model, "cost": cost, "repeats": len(repeats)} | cells)
    return pd.DataFrame(rows)


def relative_errors(replicates: int, model: str, method: str, repeat: int) -> Row:
    example, quartiles = qq.examples.inventory(replicates=replicates, seed=repeat), {}
    joint = getattr(example.model(), method)(repeat) if model == "SKQ" else None
    for cost in COSTS:
        fit = joint or getattr(example.model(response=cost), method)(repeat)
        policies = example.test[example.quantitative]
        predicted = fit.predict(policies.assign(response=cost) if joint else policies)["mean"]
        quartiles[cost] = (predicted / example.test[cost] - 1).abs().quantile([0.25, 0.5, 0.75]).tolist()
    return quartiles


def chosen_policy(method: str, repeat: int) -> Row:
    example = qq.examples.inventory(seed=repeat)
    fit = getattr(example.model(), method)(repeat)
    setting = fit.optimum("total", constraints={"holding": (None, 25), "shortage": (None, 10)}).setting
    return setting | example.truth(pd.DataFrame([setting])).iloc[0].to_dict()


def best_policy() -> Row:
    policies = pd.MultiIndex.from_product([range(22, 29), range(56, 72)], names=["s", "S"]).to_frame(index=False)
    costs = qq.examples.inventory(seed=0).truth(policies)
    return {"total": costs.query("holding <= 25 and shortage <= 10")["total"].min()}


STUDIES = [chen_inventory, chen_inventory_errors]
