"""The main job from end to end, as a script that uses every dependency and no test tool."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesqq as qq


def runs(count: int, seed: int) -> pd.DataFrame:
    load, alloy = np.random.default_rng(seed).uniform(1, 4, count).round(3), np.resize(["tin", "zinc"], count)
    return pd.DataFrame({"load": load, "alloy": alloy, "wear": np.sin(2 * load) + (alloy == "tin")})


def main(folder: Path) -> None:
    train, test = runs(24, seed=1), runs(10, seed=2)
    kept = train.assign(load=train["load"].map("{} kN".format))
    kept.loc[len(kept)] = ["Total", None, train["wear"].sum()]
    kept.to_excel(folder / "runs.xlsx", index=False)
    test.to_parquet(folder / "test.parquet")

    model = qq.Model(folder / "runs.xlsx", "wear", mean="cr(load, df=3)", engine="embedded")
    fit = model.sample(seed=1, chains=2, draws=40, warmup=40, n_jobs=1)
    fit.save(folder / "fit.nc")
    loaded = qq.load(folder / "fit.nc")
    assert loaded.predict(test).equals(fit.predict(test))
    assert loaded.score(folder / "test.parquet")["rmse"] < 0.1
    assert len(loaded.loo()) == len(train)

    regressor = qq.sklearn.MixedGPRegressor(engine="embedded", random_state=1).fit(train.iloc[:, :2], train["wear"])
    assert regressor.score(test.iloc[:, :2], test["wear"]) > 0.95
    regressor.fit_.report(folder / "fit.html")
    print("The main job works.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", qq.DataWarning)
    warnings.simplefilter("ignore", qq.ConvergenceWarning)  # the chains are short
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
