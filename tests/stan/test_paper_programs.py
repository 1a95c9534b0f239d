"""The plain programs in stan/papers, against the package under the same priors.

The two share no code. Where the package integrates out the trend's coefficients and the variance, these tests
integrate the plain program's own density, so no third implementation stands between them.
"""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from tables import GRADES

import bayesqq as qq

ROOT = Path(__file__).parents[2]
ZHOU, DENG, CHEN = PAPERS = ("zhou_2011", "deng_2017", "chen_2013")
SYMBOLS = {  # of the variance, the roughness and the angles
    ZHOU: ("sigma2", "phi", "theta"),
    DENG: ("sigma2", "theta", "varphi"),
    CHEN: ("tau2", "theta", "phi"),
}
RANGES = {"x": (0.0, 10.0), "w": (-1.0, 1.0), "u": (100.0, 400.0)}
LEVELS = {"grade": GRADES, "kind": ["a", "b"], "tool": ["p", "q", "r"]}
PRIORS = {  # no two are equal, so a number in the wrong place shows
    "roughness_shape": 3.0,
    "roughness_rate": 0.6,
    "variance_shape": 3.5,
    "variance_scale": 40.0,
    "beta_ratio": 4.0,
    "eta": 1.7,
}

# The jitter bounds the condition number of 24 runs by 2.4e5, so rounding is about 5e-11 of each quantity. Log
# densities stay below 1e4. The jitter is also large enough that leaving it out anywhere passes these tolerances.
JITTER = 1e-4
LOG_TOLERANCE = 1e-6
RELATIVE_TOLERANCE = 1e-7
STANDARD_ERRORS = 5  # a normal error passes this once in 1.7 million, and the file makes about 150 such comparisons


@dataclass(frozen=True)
class Shape:
    inputs: tuple[str, ...]
    factors: tuple[str, ...]
    terms: tuple[str, ...] = ()  # of the trend, beside the constant
    is_crossed: bool = False


SHAPES = {
    "one of each": Shape(("x",), ("tool",)),
    "several inputs": Shape(("x", "w", "u"), ("grade",), ("w",)),
    "several factors": Shape(("x",), ("kind", "grade", "tool")),
    "several of each": Shape(("x", "w"), ("grade", "kind"), ("x", "w")),
    "cross-array": Shape(("x", "w"), ("kind", "tool"), ("x",), is_crossed=True),
    "no inputs": Shape((), ("grade", "tool")),
    "no factors": Shape(("x", "w"), (), ("x",)),
}


@dataclass(frozen=True)
class Parameters:
    """All but the trend's coefficients. A process is one of Deng's terms, or the whole of the other two models."""

    variance: np.ndarray  # by process
    roughness: np.ndarray  # by process and input, for inputs that run from 0 to 1
    angles: list[np.ndarray]  # for each factor, in the strict lower triangle of a matrix

    def listed_angles(self):
        return np.array([angle for each in self.angles for angle in each[np.tril_indices(len(each), -1)]])

    def correlations(self):
        """Zhou 2011, equations 6 and 7. An angle of zero on the diagonal ends each row."""
        roots = []
        for angles in self.angles:
            sines = np.cumprod(np.sin(angles), axis=1)
            roots.append(np.cos(angles) * np.column_stack([np.ones(len(angles)), sines[:, :-1]]))
        return [root @ root.T for root in roots]


class Study:
    """Runs and new points, as a plain program reads them and as the package does."""

    def __init__(self, paper, shape):
        self.paper, self.shape, self.rng = paper, shape, np.random.default_rng(0)
        self.code = (ROOT / "stan" / "papers" / f"{paper}.stan").read_text()
        self.inputs, self.factors = list(shape.inputs), list(shape.factors)
        self.sizes = [len(LEVELS[name]) for name in self.factors]
        self.beta_mean = np.array([25.0, 0.5, -2.0])[: 1 + len(shape.terms)]
        self.runs, self.new = self._design(), self._settings(5)
        if not self.inputs:  # off the runs, since at a run the package also counts the jitter as a covariance
            self.new = self._settings(12, crossed=True).iloc[len(self.runs) :]
        x, z = self.scaled(self.runs), self.levels(self.runs)
        wave = np.sin(4 * x + 0.3 * z.sum(axis=1, keepdims=True)).sum(axis=1) + 0.3 * np.cos(2 * z).sum(axis=1)
        self.runs["y"] = 30 + 4 * wave + 0.3 * self.rng.standard_normal(len(x))
        if paper == CHEN:
            self.runs["n"] = self.rng.integers(2, 9, len(x))
            self.runs["s2"] = self.rng.uniform(1, 6, len(x))

    def _design(self):
        if self.shape.is_crossed:
            cells = self._settings(np.prod(self.sizes), crossed=True)[self.factors]
            return cells.merge(self._settings(4)[self.inputs], how="cross")
        return self._settings(18) if self.inputs else self._settings(9, crossed=True)

    def _settings(self, count, crossed=False):
        table = pd.DataFrame({name: self.rng.uniform(*RANGES[name], count) for name in self.inputs}, range(count))
        for j, name in enumerate(self.factors):
            codes = np.arange(count) // int(np.prod(self.sizes[:j]) if crossed else 1) % self.sizes[j]
            table[name] = pd.Categorical.from_codes(codes if crossed else self.rng.permutation(codes), LEVELS[name])
        return table

    def scaled(self, table):
        return (table[self.inputs].to_numpy() - [RANGES[name][0] for name in self.inputs]) / self.widths()

    def widths(self):
        return np.array([np.ptp(RANGES[name]) for name in self.inputs])

    def levels(self, table):
        codes = [table[name].cat.codes + 1 for name in self.factors]
        return np.array(codes, dtype=int).reshape(len(codes), len(table)).T

    def trend(self, table):
        return np.column_stack([np.ones(len(table)), table[list(self.shape.terms)]])

    def data(self):
        runs, inputs, factors, terms = len(self.runs), len(self.inputs), len(self.factors), len(self.beta_mean)
        y = self.runs["y"].to_numpy()
        data = PRIORS | {"beta_mean": self.beta_mean, "jitter": JITTER, "m": self.sizes, "n0": len(self.new)}
        for suffix, table in (("", self.runs), ("0", self.new)):
            data |= {
                f"x{suffix}": self.scaled(table),
                f"z{suffix}": self.levels(table),
                f"F{suffix}": self.trend(table),
            }
        if self.paper == ZHOU:
            return data | {"n": runs, "I": inputs, "J": factors, "p": terms, "y": y}
        if self.paper == DENG:
            return data | {"n": runs, "p": inputs, "q": factors, "n_terms": terms, "y": y}
        replicates = {name: self.runs[name].to_numpy() for name in ("n", "s2")}
        return data | replicates | {"k": runs, "d": inputs, "J": factors, "p": terms, "y_bar": y}

    def model(self, replicates=False):
        """For Chen, the paper's plug-in model is that of known noise. `replicates` gives the package's own."""
        table, noise = self.runs, "none"
        if self.paper == CHEN and replicates:
            noise = qq.Replicates(variance="s2", count="n")
        elif self.paper == CHEN:
            table, noise = table.assign(v=table["s2"] / table["n"]).drop(columns=["s2", "n"]), qq.KnownNoise("v")
        beta_mean = dict(zip(["Intercept", *self.shape.terms], self.beta_mean, strict=True))
        priors = qq.Priors(
            roughness=qq.Gamma(PRIORS["roughness_shape"], PRIORS["roughness_rate"]) if self.inputs else None,
            variance=qq.InverseGamma(PRIORS["variance_shape"], PRIORS["variance_scale"]),
            beta=qq.ConjugateNormal(beta_mean, PRIORS["beta_ratio"]),
            correlation=qq.LKJ(PRIORS["eta"]) if self.factors else None,
        )
        return qq.Model(
            table,
            "y",
            quantitative=self.inputs,
            qualitative=self.factors,
            structure="additive" if self.paper == DENG else "product",
            correlation="unrestricted" if self.factors else None,
            mean=" + ".join(["1", *self.shape.terms]),
            noise=noise,
            bounds={name: RANGES[name] for name in self.inputs},
            priors=priors,
            jitter=JITTER,
            engine="embedded",  # so that only the three plain programs are ever compiled
        )

    def random_parameters(self):
        processes = len(self.factors) if self.paper == DENG else 1
        return Parameters(
            variance=self.rng.uniform(5, 30, processes),
            roughness=self.rng.uniform(2, 15, (processes, len(self.inputs))),
            angles=[np.tril(self.rng.uniform(0.5, 2.6, (m, m)), -1) for m in self.sizes],
        )

    def fixed(self, parameters):
        """What holds the package at those parameters."""
        roughness = [dict(zip(self.inputs, row / self.widths() ** 2, strict=True)) for row in parameters.roughness]
        held = {"correlation": dict(zip(self.factors, parameters.correlations(), strict=True))}
        if len(roughness) == 1:
            return held | {"roughness": roughness[0], "variance": parameters.variance[0]}
        by_factor = {"roughness": roughness, "variance": parameters.variance}
        return held | {name: dict(zip(self.factors, each, strict=True)) for name, each in by_factor.items()}


def load(code, data):
    return pytest.importorskip("stanli").Model(stan_code=code, data=data)


def outputs(stan, point, draws=1):
    """Every variable at an unconstrained point, from a chain whose steps are too short to move it."""
    still = {"step_size": 1e-300, "adapt_engaged": False, "max_depth": 1}
    return stan.sample(chains=1, warmup=0, samples=draws, inits=point, refresh=0, **still)


class Plain:
    """A program of stan/papers, on stanli."""

    def __init__(self, study, code=None, **changes):
        self.study, self.terms = study, len(study.beta_mean)
        self.stan = load(code or study.code, study.data() | changes)

    def point(self, parameters, beta):
        variance, roughness = parameters.variance, parameters.roughness
        if self.study.paper != DENG:
            variance, roughness = variance[0], roughness[0]
        values = (variance, roughness.ravel(order="F"), parameters.listed_angles())
        return self.stan.unconstrain({"beta": beta} | dict(zip(SYMBOLS[self.study.paper], values, strict=True)))

    def trend(self, point):
        """The mean and covariance of beta, given the rest. Its log density is quadratic, so differences are exact."""
        steps = np.eye(len(point))[: self.terms]
        slope, *others = (self.stan.log_prob_grad(point + step)[1][: self.terms] for step in [0, *steps])
        covariance = np.linalg.inv(slope - np.array(others))
        return point[: self.terms] + covariance @ slope, covariance

    def log_density(self, parameters, over_variance):
        """With beta integrated out, and the total variance too if asked. It is a density of the angles themselves,
        and of the logarithms of the rest.
        """
        start, shifts = self.point(parameters, self.study.beta_mean), [0.0]
        if over_variance:  # the integrand is smooth and has a width of about 0.3, so the trapezoid rule is exact
            shifts = np.arange(-6, 14, 0.1)
        values = []
        for shift in shifts:
            point = start.copy()
            point[self.terms : self.terms + len(parameters.variance)] += shift
            point[: self.terms], covariance = self.trend(point)
            values.append(self.stan.log_prob_grad(point)[0] + np.linalg.slogdet(covariance)[1] / 2)
        assert not over_variance or max(values[0], values[-1]) < max(values) - 30
        angles = parameters.listed_angles()
        return special.logsumexp(values) - np.log(angles * (np.pi - angles)).sum()

    def predict(self, parameters):
        """The mean and sd with beta integrated out. The mean is linear in beta, and the sd does not depend on it."""
        beta, covariance = self.trend(self.point(parameters, self.study.beta_mean))
        steps = np.linalg.cholesky(covariance).T
        centre, *others = (outputs(self.stan, self.point(parameters, beta + step)) for step in [0, *steps])
        from_beta = sum((other["y0_mean"][0] - centre["y0_mean"][0]) ** 2 for other in others)
        return centre["y0_mean"][0], np.sqrt(centre["y0_sd"][0] ** 2 + from_beta)


class Generated:
    """The package's own program, on stanli. `noise` holds the parameters of pooled replicates."""

    def __init__(self, study, model, **noise):
        self.study, self.noise = study, noise
        self.stan = load(model.stan_code(), model.stan_data())
        if study.paper == CHEN:
            self.variance_unit = outputs(self.stan, np.zeros(self.stan.n_unconstrained))["variance"][0]

    def point(self, parameters):
        values = dict(self.noise)
        for j, angles in enumerate(parameters.angles):  # column by column
            values[f"raw_angles_{j + 1}"] = np.arctanh(np.cos(angles.T[np.triu_indices(len(angles), 1)]))
        is_sum = len(parameters.variance) > 1
        if is_sum:
            values["log_odds"] = np.log(parameters.variance[:-1] / parameters.variance[-1])
        for j, roughness in enumerate(parameters.roughness if self.study.inputs else []):
            values[f"log_roughness_{j + 1}" if is_sum else "log_roughness"] = np.log(roughness)
        if self.study.paper == CHEN:
            values["log_variance"] = np.log(parameters.variance[0] / self.variance_unit)
        return self.stan.unconstrain(values)

    def log_density(self, parameters):
        """Of the same quantities as `Plain.log_density`. The map from the log variances to their log odds and the log
        of their total has a Jacobian of 1.
        """
        return self.stan.log_prob_grad(self.point(parameters))[0] - np.log(np.sin(parameters.listed_angles())).sum()


def edited(code, old, new):
    assert code.count(old) == 1
    return code.replace(old, new)


def assert_equal_but_for_a_constant(one, other):
    assert np.ptp(one) > 1000 * LOG_TOLERANCE
    assert np.diff(one) == pytest.approx(np.diff(other), abs=LOG_TOLERANCE)


def assert_same_predictions(plain, parameters, fit):
    (mean, sd), expected = plain.predict(parameters), fit.predict(plain.study.new)
    assert mean == pytest.approx(expected["mean"].to_numpy(), rel=RELATIVE_TOLERANCE)
    # A variance is what a subtraction leaves, which may be as little as the jitter.
    assert sd == pytest.approx(expected["sd"].to_numpy(), rel=10 * RELATIVE_TOLERANCE)


def assert_standard_normal(scores):
    assert stats.kstest(np.ravel(scores), "norm").pvalue > 2 * stats.norm.sf(STANDARD_ERRORS)


CASES = [(paper, shape) for paper in PAPERS for shape in SHAPES if (paper, shape) != (DENG, "no factors")]


@pytest.mark.parametrize(("paper", "shape"), CASES)
def test_the_posterior_density_is_the_packages(paper, shape):
    study = Study(paper, SHAPES[shape])
    plain, generated = Plain(study), Generated(study, study.model())
    points = [study.random_parameters() for _ in range(4)]
    assert_equal_but_for_a_constant(
        [plain.log_density(point, over_variance=paper != CHEN) for point in points],
        [generated.log_density(point) for point in points],
    )


@pytest.mark.parametrize("shape", ["one of each", "several of each"])
def test_given_their_variances_pooled_replicates_have_chens_density(shape):
    study = Study(CHEN, SHAPES[shape])
    noise = {"noise_centre": [-1.0], "log_tau": -0.5, "noise_score": study.rng.standard_normal(len(study.runs))}
    model = study.model(replicates=True)
    generated, points = Generated(study, model, **noise), [study.random_parameters() for _ in range(4)]
    place = np.abs(study.scaled(study.runs)[:, :1] - model.stan_data()["x"][:, 0]).argmin(axis=1)  # it sorts the runs
    plain = Plain(study, s2=outputs(generated.stan, generated.point(points[0]))["noise_variance"][0, place])
    assert_equal_but_for_a_constant(
        [plain.log_density(point, over_variance=False) for point in points],
        [generated.log_density(point) for point in points],
    )


@pytest.mark.parametrize(("paper", "shape"), CASES)
def test_the_predictions_are_the_packages(paper, shape):
    study = Study(paper, SHAPES[shape])
    parameters = study.random_parameters()
    assert_same_predictions(Plain(study), parameters, study.model().map(seed=1, fixed=study.fixed(parameters)))


@pytest.mark.parametrize("shape", ["one of each", "several of each"])
@pytest.mark.parametrize("paper", PAPERS)
def test_without_its_priors_a_program_has_the_likelihood_and_predictions_of_mle(paper, shape):
    """For Chen this is the package's model of replicates, whose `mle` plugs in the sample variances."""
    study = Study(paper, SHAPES[shape])
    priors = re.search(r"^model \{\n(.*?)^  matrix", study.code, re.MULTILINE | re.DOTALL)[1]
    plain, model = Plain(study, edited(study.code, priors, "")), study.model(replicates=True)
    found, expected = [], []
    for parameters in (study.random_parameters() for _ in range(3)):
        fit = model.mle(seed=1, fixed=study.fixed(parameters))
        beta, _ = plain.trend(plain.point(parameters, study.beta_mean))
        assert beta == pytest.approx(fit.parameters["beta"].to_numpy(), rel=RELATIVE_TOLERANCE, abs=LOG_TOLERANCE)
        assert_same_predictions(plain, parameters, fit)
        angles = parameters.listed_angles()
        jacobian = np.log([*parameters.variance, *parameters.roughness.flat, *(angles * (np.pi - angles))]).sum()
        found.append(plain.stan.log_prob_grad(plain.point(parameters, beta))[0] - jacobian)
        expected.append(fit.log_likelihood)
    assert_equal_but_for_a_constant(found, expected)


@pytest.mark.parametrize("paper", PAPERS)
def test_the_matrices_are_reported_and_the_draws_follow_the_mean_and_sd(paper):
    study = Study(paper, SHAPES["several factors"])
    plain, parameters = Plain(study), study.random_parameters()
    draws = outputs(plain.stan, plain.point(parameters, study.beta_mean), draws=1000)
    for padded, expected in zip(draws["T"][0], parameters.correlations(), strict=True):
        assert padded == pytest.approx(np.pad(expected, (0, len(padded) - len(expected))), abs=1e-12)
    assert_standard_normal((draws["y0_draw"] - draws["y0_mean"]) / draws["y0_sd"])


EDITS = {  # of the Gaussian kernel, in Stan and in NumPy. Under the second, a point's own variance depends on x.
    "rational quadratic": ("inv(1 + D)", lambda D, x: 1 / (1 + D)),
    "with a linear term": ("exp(-D) + x1 * x2'", lambda D, x: np.exp(-D) + x @ x.T),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("paper", PAPERS)
def test_one_edit_of_the_kernel_changes_both_the_likelihood_and_the_predictions(paper, edit):
    study, (stan_kernel, kernel) = Study(paper, SHAPES["several of each"]), EDITS[edit]
    plain = Plain(study, edited(study.code, "exp(-D)", stan_kernel))
    parameters, n = study.random_parameters(), len(study.runs)
    table = pd.concat([study.runs, study.new])
    x, F, y = study.scaled(table), study.trend(table), study.runs["y"].to_numpy()
    levels = [T[np.ix_(z, z)] for T, z in zip(parameters.correlations(), study.levels(table).T - 1, strict=True)]
    levels = levels if paper == DENG else [np.prod(levels, axis=0)]
    K = JITTER * parameters.variance.sum() * np.eye(len(table))
    for variance, roughness, between in zip(parameters.variance, parameters.roughness, levels, strict=True):
        K += variance * between * kernel((x[:, None] - x) ** 2 @ roughness, x)
    if paper == CHEN:
        K[:n, :n] += np.diag(study.runs["s2"] / study.runs["n"])

    betas, weights = [study.beta_mean, study.beta_mean + 1], linalg.solve(K[:n, :n], K[:n, n:], assume_a="pos").T
    found = outputs(plain.stan, plain.point(parameters, betas[0]))
    mean = F[n:] @ betas[0] + weights @ (y - F[:n] @ betas[0])
    assert found["y0_mean"][0] == pytest.approx(mean, rel=RELATIVE_TOLERANCE)
    variance = np.diag(K[n:, n:] - weights @ K[:n, n:])
    assert found["y0_sd"][0] == pytest.approx(np.sqrt(variance), rel=10 * RELATIVE_TOLERANCE)
    prior = stats.norm(study.beta_mean, np.sqrt(PRIORS["beta_ratio"] * parameters.variance.sum()))
    assert_equal_but_for_a_constant(
        [plain.stan.log_prob_grad(plain.point(parameters, beta))[0] for beta in betas],
        [stats.multivariate_normal(F[:n] @ beta, K[:n, :n]).logpdf(y) + prior.logpdf(beta).sum() for beta in betas],
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Copies of the programs. cmdstanpy compiles each on its first use, and then finds it here."""
    folder = tmp_path_factory.mktemp("papers")
    for paper in PAPERS:
        shutil.copy(ROOT / "stan" / "papers" / f"{paper}.stan", folder)
    return folder


def by_chain(fit, name):
    draws = fit.stan_variable(name)
    return draws.reshape(fit.chains, -1, *draws.shape[1:])


def squared_error(draws):
    """Of the mean of draws by chain."""
    return draws.var() / float(az.ess(draws.astype(float), method="mean"))


def paired_draws(study, theirs, ours):
    """The draws of each free parameter, by chain, from a plain program and from the package."""
    variance, roughness, _ = SYMBOLS[study.paper]
    pairs = {
        "beta": (by_chain(theirs, "beta"), ours["beta"]),
        "variance": (by_chain(theirs, variance), ours["variance"]),
        "roughness": (by_chain(theirs, roughness) / study.widths() ** 2, ours["roughness"]),
    }
    for j, (name, m) in enumerate(zip(study.factors, study.sizes, strict=True)):
        below = (..., *np.tril_indices(m, -1))
        pairs[name] = (by_chain(theirs, "T")[:, :, j][below], ours[f"correlation_{name}"].to_numpy()[below])
    for name, (one, other) in pairs.items():
        assert one.shape[2:] == other.shape[2:]
        for index in np.ndindex(one.shape[2:]):
            yield f"{name}{list(index)}", one[..., *index], np.asarray(other)[..., *index]


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_on_cmdstan_the_posterior_is_the_packages(paper, cmdstan, folder):
    import cmdstanpy

    study = Study(paper, Shape(("x", "w"), ("tool", "kind"), ("x",)))
    program = cmdstanpy.CmdStanModel(stan_file=folder / f"{paper}.stan")
    theirs = program.sample(study.data(), seed=1, parallel_chains=1, iter_warmup=500, show_progress=False)
    ours = study.model().sample(seed=1, draws=1000, n_jobs=1)

    effective = [1000]  # the package's predictions mix at most this many draws
    for name, one, other in paired_draws(study, theirs, ours.parameters):
        assert min(az.ess(one), az.ess(other)) > 400, name  # or the standard errors would be too wide to tell
        effective.append(float(az.ess(other)))
        for quantile in np.quantile(np.concatenate([one, other], axis=None), [0.1, 0.5, 0.9]):
            first, second = one < quantile, other < quantile
            error = np.sqrt(squared_error(first) + squared_error(second))
            assert abs(first.mean() - second.mean()) < STANDARD_ERRORS * error, name

    # Each statistic of the package's predictions is the mean of a function of the plain program's draws. The package
    # also integrates out beta, so the spread of that function bounds the spread of its own.
    mean, sd, draw = (by_chain(theirs, f"y0_{name}") for name in ("mean", "sd", "draw"))
    predicted = {name: column.to_numpy() for name, column in ours.predict(study.new, level=0.8).items()}
    for name, values, expected in [
        ("mean", mean - predicted["mean"], 0),
        ("sd", (sd**2 + (mean - predicted["mean"]) ** 2) / predicted["sd"] ** 2, 1),
        ("lower", stats.norm.cdf(predicted["lower"], mean, sd), 0.1),
        ("upper", stats.norm.cdf(predicted["upper"], mean, sd), 0.9),
    ]:
        for each in np.moveaxis(values, -1, 0):
            error = np.sqrt(squared_error(each) + each.var() / min(effective))
            assert abs(each.mean() - expected) < STANDARD_ERRORS * error, name
    assert_standard_normal((draw - mean) / sd)


@pytest.mark.slow
def test_the_manuals_example_runs_and_finds_the_curves(cmdstan, folder, monkeypatch):
    page = (ROOT / "docs" / "stan.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```python notest\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    (example,) = (block for block in blocks if "az.from_cmdstanpy" in block)
    monkeypatch.chdir(folder)
    exec(compile(example, "stan.md", "exec"), names := {})
    new, T = names["new"], names["T"]
    truth = np.array([1, -1, 1]) * np.cos(np.array([6.8, 7.0, 7.2]) * np.pi * new["x"] / 2)
    assert ((new["lower"] < truth) & (truth < new["upper"])).all()
    assert (new["upper"] - new["lower"] < 0.2).all()  # a tenth of the curves' range
    assert T.loc["a", "c"] > 0.5 and max(T.loc["a", "b"], T.loc["b", "c"]) < -0.5
