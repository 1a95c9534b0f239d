"""The model as the papers write it: plain dense formulas in the user's units, sharing no code with the package."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

import bayesqq as qq

TERMS = {
    "Intercept": lambda t: np.ones(len(t)),
    "x": lambda t: t["x"],
    "I(w ** 2)": lambda t: t["w"] ** 2,
    "kind[T.b]": lambda t: t["kind"] == "b",
}


class Dense:
    """One set of `parameters`, on the rows of `table`, under the `options` that were given to the model."""

    def __init__(self, table, parameters, options, jitter):
        self.parameters, self.options, self.jitter = parameters, options, jitter
        self.factors = options.get("qualitative", ["grade", "kind"])
        self.responses = options.get("response")
        self.table = self.stacked(table)
        self.y = self.table["y"].to_numpy()
        self.centre, self.scale = self.standardisation(self.table)
        self.is_replicated = options.get("noise") == "replicates"
        noise = self.noise()
        if self.is_replicated:
            groups = self.table.assign(noise=noise).groupby(["x", "w"], sort=False)
            self.table, self.y = groups.head(1), groups["y"].mean().to_numpy()
            noise = (groups["noise"].first() / groups.size()).to_numpy()
            self.centre, self.scale = self.standardisation(self.table)
        self.K = self.covariance(self.table, self.table) + np.diag(noise)
        self.F = self.regressors(self.table)

    def stacked(self, table):
        if not self.responses:
            return table
        return pd.concat([table.assign(response=name, y=table.get(name)) for name in self.responses])

    def standardisation(self, table):
        if not self.options.get("normalize"):
            return np.zeros(len(table)), np.ones(len(table))
        cells = self.table.groupby(self.factors, observed=True)["y"].agg(["mean", "std"])
        return cells.loc[pd.MultiIndex.from_frame(table[self.factors])].to_numpy().T

    def kernel(self, a, b, roughness):
        kernel = self.options.get("kernel", "gaussian")
        if isinstance(kernel, qq.PowerExponential):
            power = kernel.p or float(self.parameters["power"])
        else:
            power = 1 if kernel == "exponential" else 2
        distance = np.zeros((len(a), len(b)))
        for name in roughness["input"].to_numpy():
            gap = np.abs(np.subtract.outer(a[name].to_numpy(), b[name].to_numpy()))
            distance += float(roughness.sel(input=name)) * gap**power
        r = np.sqrt(distance)
        if kernel == "matern32":
            return (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r)
        if kernel == "matern52":
            return (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r)
        return np.exp(-distance)

    def levels(self, a, b, name):
        first, second = (t[name.split(":")].astype(str).agg(":".join, axis=1) for t in (a, b))
        return self.parameters[f"correlation_{name}"].to_pandas().loc[first, second].to_numpy()

    def component(self, a, b, name):
        chosen = self.parameters.sel(component=name)
        shape = float(chosen["variance"]) * self.kernel(a, b, chosen["roughness"])
        if self.options["structure"] == "additive":
            return shape * self.levels(a, b, name)
        return shape * np.outer(a["kind"] == name, b["kind"] == name)

    def covariance(self, a, b):
        if self.options.get("structure") in ("additive", "independent"):
            total = sum(self.component(a, b, name) for name in self.parameters["component"].to_numpy())
        else:
            total = self.kernel(a, b, self.parameters["roughness"])
            for name in self.parameters:
                if name.startswith("correlation_"):
                    total = total * self.levels(a, b, name.removeprefix("correlation_"))
            variance = self.parameters["variance"]
            sd = [
                np.sqrt(variance.sel(response=t["response"].to_numpy()) if self.responses else variance) for t in (a, b)
            ]
            total = total * np.outer(*sd)
        names = [*self.parameters["input"].to_numpy(), *self.factors, *(["response"] if self.responses else [])]
        same = np.all([np.equal.outer(a[name].to_numpy(), b[name].to_numpy()) for name in names], axis=0)
        return total * (1 + self.jitter * same)

    def noise(self):
        variance = self.parameters["noise_variance"]
        if isinstance(self.options.get("noise"), qq.KnownNoise):
            return self.table["v"].to_numpy()
        if "point" in variance.dims:
            return variance.to_numpy()[self.table.groupby(["x", "w"], sort=False).ngroup()]
        if "noise_group" in variance.dims:
            return variance.sel(noise_group=self.table["response" if self.responses else "kind"].to_numpy()).to_numpy()
        return np.full(len(self.table), float(variance))

    def regressors(self, table):
        columns = []
        for name in self.parameters["term"].to_numpy():
            cell, _, term = name.rpartition(": ")
            applies = table["response" if self.responses else "kind"] == cell if cell else 1
            columns.append(np.asarray(TERMS[term](table) * applies, dtype=float))
        return np.reshape(columns, (len(columns), len(table))).T

    def log_likelihood(self):
        mean = self.centre + self.scale * (self.F @ self.parameters["beta"].to_numpy())
        return multivariate_normal(mean, self.K * np.outer(self.scale, self.scale)).logpdf(self.y)

    def predict(self, new, beta_prior=None):
        """The mean and covariance of universal kriging. `beta_prior` is a normal's mean and variance."""
        new, y = self.stacked(new), (self.y - self.centre) / self.scale
        solve, cross, f = partial(np.linalg.solve, self.K), self.covariance(new, self.table), self.regressors(new)
        prior_mean, prior_variance = beta_prior or (0, np.inf)
        spread = np.linalg.inv(self.F.T @ solve(self.F) + np.eye(f.shape[1]) / prior_variance)
        beta = spread @ (self.F.T @ solve(y) + prior_mean / prior_variance)
        left = f - cross @ solve(self.F)
        covariance = self.covariance(new, new) - cross @ solve(cross.T) + left @ spread @ left.T
        centre, scale = self.standardisation(new)
        return centre + scale * (f @ beta + cross @ solve(y - self.F @ beta)), covariance * np.outer(scale, scale)
