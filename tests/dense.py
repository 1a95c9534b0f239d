"""The model as the papers write it: plain dense formulas in the user's units, sharing no code with the package."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesqq as qq

TERMS = {
    "Intercept": lambda t: np.ones(len(t)),
    "x": lambda t: t["x"],
    "I(w ** 2)": lambda t: t["w"] ** 2,
    "kind[T.b]": lambda t: t["kind"] == "b",
}
GRID = np.sinh(np.linspace(-8, 8, 400_001))  # of responses, on which a transform is inverted
SCORES = special.ndtri((np.arange(100_000) + 0.5) / 100_000)  # equally likely values of a standard normal


class Dense:
    """One set of `parameters`, on the rows of `table`, under the `options` that were given to the model."""

    def __init__(self, table, parameters, options, jitter):
        self.parameters, self.options, self.jitter = parameters, options, jitter
        self.factors = options.get("qualitative", ["grade", "kind"])
        self.responses = options.get("response")
        self.table = self.stacked(table)
        self.observed = self.table["y"].to_numpy()
        self.y = self.transformed(self.observed)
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

    def transformed(self, y):
        """With several responses, they follow each other on the last axis."""
        names = self.responses or [None]
        parts = zip(names, np.split(y, len(names), axis=-1), np.split(self.observed, len(names)), strict=True)
        return np.concatenate([self.transformed_alone(*part) for part in parts], axis=-1)

    def transformed_alone(self, name, y, observed):
        if (power := self.shape("power", name)) is not None:
            unit = stats.gmean(observed)
            near = np.clip(y, observed.min() / 2, 10 * observed.max())  # beyond which it is straight
            return unit * (((near / unit) ** power - 1) / power + (near / unit) ** power * (y / near - 1))
        if (skew := self.shape("skew", name)) is not None:
            mean, sd = observed.mean(), observed.std()
            return mean + sd * np.sinh(np.arcsinh((y - mean) / sd) - skew)
        is_log = self.options.get("transform") in ("log", {name: "log"})
        return np.log(np.maximum(y, 1e-300)) if is_log else y

    def shape(self, kind, response):
        values = self.parameters.get(f"transform_{kind}")
        if values is None:
            return None
        return values.to_series().get(response) if response else float(values)

    def slope(self, y):
        return (self.transformed(y * (1 + 1e-5)) - self.transformed(y * (1 - 1e-5))) / (2e-5 * y)

    def log_jacobian(self):
        return np.log(self.slope(self.observed)).sum()

    def distribution(self, new, beta_prior=None):
        """The mean and sd of the response at each row, by brute force on a grid, and its distribution function."""
        mean, covariance = self.predict(new, beta_prior)
        sd = np.sqrt(covariance.diagonal())

        def cdf(y):
            return special.ndtr((self.transformed(np.asarray(y)) - mean) / sd)

        if (self.transformed(self.observed) == self.observed).all() and "limits" not in self.options:
            return mean, sd, cdf
        lower, upper = self.options.get("limits", (None, None))
        count = len(self.responses or [None])
        latent, heights = mean[:, None] + sd[:, None] * SCORES, self.transformed(np.tile(GRID, count))
        parts = zip(np.split(latent, count), np.split(heights, count), strict=True)
        values = np.clip(np.vstack([np.interp(part, own, GRID) for part, own in parts]), lower, upper)
        return values.mean(axis=1), values.std(axis=1), cdf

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
        for name, value in zip(roughness["input"].to_numpy(), roughness.to_numpy(), strict=True):
            gap = np.abs(np.subtract.outer(self.warped(a, name), self.warped(b, name)))
            distance += value * gap**power
        r = np.sqrt(distance)
        if kernel == "matern32":
            return (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r)
        if kernel == "matern52":
            return (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r)
        return np.exp(-distance)

    def warped(self, table, name):
        scale = np.log10 if name in self.options.get("log", ()) else np.asarray
        values, runs = scale(table[name].to_numpy()), scale(self.table[name].to_numpy())
        if "warp" not in self.parameters:
            return values
        warp = float(self.parameters["warp"].sel(input=name))
        return np.ptp(runs) * np.expm1(warp * (values - runs.min()) / np.ptp(runs)) / np.expm1(warp)

    def adaptive(self, a, b):
        """The sum of the components that every response has, for the first."""
        parameters = self.parameters.isel(response=0) if self.responses else self.parameters
        parameters = parameters.drop_sel(component=[f"only {name}" for name in self.responses or ()])
        same = {name: np.equal.outer(a[name].to_numpy(), b[name].to_numpy()) for name in self.factors}
        roughness = {name: parameters["roughness"].sel(component=name) for name in parameters["component"].to_numpy()}
        shapes = {name: self.kernel(a, b, values) for name, values in roughness.items()}
        shapes["main effects"] = sum(
            share * (same[name] if name in same else self.kernel(a, b, roughness["main effects"].sel(input=[name])))
            for name, share in parameters["main_share"].to_series().items()
        )
        for name in self.factors:
            shapes["product"] *= self.levels(a, b, name)
            if len(self.factors) > 1:
                shapes[f"by {name}"] *= self.levels(a, b, name)
            shapes["fine scale"] *= np.where(same[name], 1, parameters["fine_correlation"].sel(factor=name))
        return sum(float(parameters["variance"].sel(component=name)) * shape for name, shape in shapes.items())

    def levels(self, a, b, name):
        matrix = self.parameters[f"correlation_{name}"]
        labels = list(matrix.indexes[matrix.dims[0]])
        first, second = (zip(*(t[column].tolist() for column in name.split(":")), strict=True) for t in (a, b))
        first, second = ([labels.index(":".join(map(str, cell))) for cell in cells] for cells in (first, second))
        return matrix.to_numpy()[np.ix_(first, second)]

    def component(self, a, b, name):
        chosen = self.parameters.sel(component=name)
        shape = float(chosen["variance"]) * self.kernel(a, b, chosen["roughness"])
        if self.options["structure"] == "additive":
            return shape * self.levels(a, b, name)
        return shape * np.outer(a["kind"] == name, b["kind"] == name)

    def covariance(self, a, b):
        if self.options.get("structure") == "adaptive":
            total = self.adaptive(a, b)
            if self.responses:
                variance = self.parameters["variance"].sel(component="product")
                sd = [np.sqrt(variance.sel(response=t["response"].to_numpy()) / variance[0]) for t in (a, b)]
                total = total * np.outer(*sd) * self.levels(a, b, "response")
                for name in self.responses:
                    own = self.parameters.sel(component=f"only {name}", response=name)
                    shape = self.kernel(a, b, own["roughness"]) * np.outer(a["response"] == name, b["response"] == name)
                    total += float(own["variance"]) * shape * np.prod([self.levels(a, b, z) for z in self.factors], 0)
        elif self.options.get("structure") in ("additive", "independent"):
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
        nugget = self.parameters.get("nugget_variance", np.zeros(()))
        nugget = nugget.sel(response=b["response"].to_numpy()) if nugget.ndim else nugget
        return total * (1 + self.jitter * same) + np.asarray(nugget) * same

    def noise(self):
        variance = self.parameters["noise_variance"]
        if isinstance(self.options.get("noise"), qq.KnownNoise):
            return self.table["v"].to_numpy() * self.slope(self.observed) ** 2
        if "point" in variance.dims:
            return variance.to_numpy()[self.table.groupby(["x", "w"], sort=False).ngroup()]
        if "noise_at" in variance.dims:  # along w, by kind: the quartic through each one's log variances
            places, w = [0.5, 0, 0.25, 0.75, 1], (self.table["w"] - self.table["w"].min()) / np.ptp(self.table["w"])
            curves = [np.polyfit(places, np.log(variance.sel(noise_group=kind)), 4) for kind in self.table["kind"]]
            return np.exp([np.polyval(curve, place) for curve, place in zip(curves, w, strict=True)])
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
        return self.log_jacobian() + stats.multivariate_normal(mean, self.K * np.outer(self.scale, self.scale)).logpdf(
            self.y
        )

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
