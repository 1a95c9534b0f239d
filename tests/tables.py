"""Small tables, models that between them use every option, and the margins by which two answers may differ."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import bayesqq as qq

GRADES = ["low", "mid", "high", "top"]

# Another processor rounds differently, so its climbs stop elsewhere and its chains draw other values. An identity is
# therefore checked at fixed parameters, and only what the method promises is asked of a climb or a chain.
ROUNDING = 1e-5  # at fixed parameters: 1e-16 times a condition number of up to 1e10, with a digit to spare
SETTLED = 0.02  # log units below its mode at which map() or mle() may stop, since a round that gains less is the last
NEAR = 0.5  # the same for the quick posterior's centre
SAME_MODE = 0.1  # log units within which the search itself takes two climbs to have reached one mode
# Where noise keeps the density smooth and priors keep its mode off the boundary, the last round of a climb goes on
# until a step gains under 1e-9.
POLISHED = 1e-5  # log units that are then left, if 10,000 more such steps were to come
SIGMAS = 4.5  # Monte Carlo standard errors, which one comparison in 150,000 passes by chance
WORTH = 1 / 3  # of an independent draw, for each of a chain's. It is not measured, so poor mixing widens no margin.
# The product complains of 95% intervals that hold less than this. One fit's errors go together, so a test of coverage
# pools many fits.
LEAST_COVERAGE = 0.85


def apart(short):
    """Standard errors between two climbs, each `short` log units below one mode and so sqrt(2 short) from it."""
    return 2 * np.sqrt(2 * short)


def short_of_a_block_mode(parameters):
    """Log units. A climb under the block approximation also stops at a slope of one for each whitened parameter."""
    return max(NEAR, parameters / 2)


def share_margin(*draws):
    """Of a share of so many independent draws, or of the difference between several such shares."""
    return SIGMAS * 0.5 * np.sqrt(sum(1 / count for count in draws))


def strata(law, count):
    """The middles of equally likely slices. A mean over them is far steadier than one over so many random draws."""
    return law.ppf((np.arange(count) + 0.5) / count)


def response(table):
    grade = pd.Categorical(table["grade"], GRADES).codes
    return 3 + np.sin(table["x"] / 2 + 0.4 * grade) + np.cos(4 * table["w"]) * np.where(table["kind"] == "a", 1, 0.6)


def mixed_table(rows=24, seed=0, noise=0.0, copies=1):
    """Inputs x and w, an ordered factor of four levels and a plain one of two. `y2` is a second response."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "x": rng.uniform(0, 10, rows),
            "w": rng.uniform(-1, 1, rows),
            "grade": pd.Categorical(np.resize(GRADES, rows), GRADES, ordered=True),
            "kind": np.resize(np.repeat(["a", "b"], 4), rows),
        }
    )
    table = table.loc[table.index.repeat(copies)].reset_index(drop=True)
    table["v"] = rng.uniform(0.5, 2, len(table)) * max(noise, 0.01) ** 2
    table["y"] = response(table) + noise * rng.standard_normal(len(table))
    table["y2"] = 100 - 20 * table["y"] + 3 * table["x"] + 20 * noise * rng.standard_normal(len(table))
    return table


def cross_array(sites=6, seed=0, noise=0.0):
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame(itertools.product(GRADES, "ab"), columns=["grade", "kind"])
    table = cells.merge(mixed_table(sites, seed)[["x", "w"]], how="cross").sample(frac=1, random_state=seed)
    table["grade"] = pd.Categorical(table["grade"], GRADES, ordered=True)
    return table.assign(y=response(table) + noise * rng.standard_normal(len(table)))


def mixed_model(table=None, response="y", **options):
    roles = {"quantitative": ["x", "w"], "qualitative": ["grade", "kind"]}
    options = roles | options
    unused = [name for name in roles["qualitative"] if name not in options["qualitative"]]
    return qq.Model(PLAIN.copy() if table is None else table, response, **({"ignore": unused} | options))


def _graded(form):
    return {"correlation": {"grade": form}}


PLAIN, NOISY = mixed_table(), mixed_table(noise=0.1)
REPLICATED = mixed_table(16, noise=0.1, copies=np.resize([3, 2, 5, 1], 16))
SEEDED = REPLICATED.assign(stream=REPLICATED.groupby("x").cumcount().map("s{}".format))
CONJUGATE = qq.Priors(
    roughness=qq.Gamma(2, 0.5), variance=qq.InverseGamma(3, 2), beta=qq.ConjugateNormal(1.0, 4), correlation=qq.LKJ(2)
)
TWO_RESPONSES = {"response": ["y", "y2"], "qualitative": ["kind"], "table": NOISY, "noise": "estimate"}
CASES = {
    "default": {},
    "no factors": {"qualitative": []},
    "no inputs": {"quantitative": [], "noise": "estimate"},
    "exchangeable": {"correlation": "EC"},
    "multiplicative": {"correlation": "MC"},
    "positive": {"correlation": "positive"},
    "groups": _graded(qq.Groups([["low", "top"], ["mid", "high"]])),
    "toeplitz": {"correlation": "toeplitz"},
    "autoregressive": _graded("autoregressive"),
    "ordinal": {"correlation": "ordinal"},
    "ordinal given": _graded(qq.Ordinal([1, 2, 4, 8])),
    "low rank": {"correlation": "low_rank"},
    "latent": {"correlation": "latent"},
    "descriptors": _graded(pd.DataFrame({"size": [1, 2, 4, 8, 3], "mass": [3, 1, 2, 2, 0]}, [*GRADES, "unrun"])),
    "joint": {"structure": "joint"},
    "additive": {"structure": "additive"},
    "independent": {"structure": "independent", "qualitative": ["kind"]},
    "matern52": {"kernel": "matern52"},
    "matern32": {"kernel": "matern32", "structure": "additive", "correlation": "EC"},
    "exponential": {"kernel": "exponential"},
    "given power": {"kernel": qq.PowerExponential(1.5)},
    "estimated power": {"kernel": qq.PowerExponential()},
    "trend": {"mean": "1 + x + I(w**2) + kind"},
    "no trend": {"mean": "0"},
    "conjugate": {"priors": CONJUGATE, "mean": "1 + x"},
    "estimated noise": {"table": NOISY, "noise": "estimate"},
    "noise by level": {"table": REPLICATED, "noise": qq.EstimatedNoise(by="kind")},
    "noise along an input": {"table": REPLICATED, "noise": qq.EstimatedNoise(by=["w", "kind"])},
    "known noise": {"table": REPLICATED, "noise": qq.KnownNoise("v")},
    "replicates": {"table": REPLICATED, "noise": "replicates"},
    "cross-array": {"table": cross_array()},
    "noisy cross-array": {
        "table": cross_array(noise=0.1),
        "noise": "estimate",
        "correlation": "EC",
        "kernel": "matern52",
    },
    "normalize": {"normalize": True},
    "two responses": TWO_RESPONSES,
    "log": {"transform": "log", "structure": "additive"},
    "log with known noise": {"transform": "log", "table": REPLICATED, "noise": qq.KnownNoise("v")},
    "power": {"transform": "power", "mean": "1 + x"},
    "crossed power": {"transform": "power", "table": cross_array()},
    "skew with repeats": {"transform": "skew", "table": REPLICATED, "noise": "estimate"},
    "logarithmic input": {"log": ["x"], "mean": "1 + x"},
    "power and skew": {**TWO_RESPONSES, "transform": {"y": "skew", "y2": "power"}},
    "limits": {"limits": (1, 5.1)},
    "adaptive": {"structure": "adaptive"},
    "adaptive with one factor and a prior": {
        "structure": "adaptive",
        "qualitative": ["grade"],
        "priors": qq.Priors(length_scale={"w": qq.LogNormal(0, 0.5)}),
    },
    "adaptive with noise": {"structure": "adaptive", "table": NOISY, "noise": "estimate", "limits": (1, None)},
    "adaptive with replicates": {
        "structure": "adaptive",
        "table": REPLICATED,
        "kernel": "matern52",
        "noise": "replicates",
    },
    "adaptive with logarithms": {**TWO_RESPONSES, "structure": "adaptive", "log": ["x"], "transform": {"y": "log"}},
    "adaptive with no factors": {"structure": "adaptive", "qualitative": [], "kernel": qq.PowerExponential()},
    "adaptive with no inputs": {"structure": "adaptive", "quantitative": [], "noise": "estimate", "correlation": "MC"},
    "adaptive with two responses": {
        "structure": "adaptive",
        "response": ["y", "y2"],
        "qualitative": ["kind"],
        "transform": "none",
        "mean": "1 + x",
    },
}
SHARED_NOISE = {"table": SEEDED, "noise": qq.Replicates(replication="stream")}
VECCHIA = {"structure": "adaptive", "table": NOISY, "noise": "estimate", "approximation": "vecchia"}
EVERY_PROGRAM = CASES | {"shared noise": SHARED_NOISE, "vecchia": VECCHIA}
PROGRAMS = {  # those in stan/
    "product": {},
    "additive": {"structure": "additive"},
    "stochastic_kriging": {"table": REPLICATED, "noise": "replicates", "qualitative": ["grade"]},
    "adaptive": {"structure": "adaptive"},
}

# Between them, these use each structure, each kind of noise and each way to solve.
CHIEF = {"default", "additive", "independent", "cross-array", "replicates", "known noise", "power and skew", "limits"}
CHIEF |= {"adaptive", "adaptive with logarithms", "shared noise", "vecchia", "formula"}


def sweep(cases):
    """For a dear test of every option. Only a thorough run goes past the chief ones."""
    return [pytest.param(case, marks=() if case in CHIEF else pytest.mark.thorough) for case in cases]


def seeds(count):
    """Only a thorough run goes past the first."""
    return [pytest.param(seed, marks=pytest.mark.thorough if seed else ()) for seed in range(count)]


@cache
def case_model(case, jitter="auto"):
    """One of EVERY_PROGRAM. Tests share it, so it is not for one that changes the defaults."""
    return mixed_model(**EVERY_PROGRAM[case], jitter=jitter)


def quick_posterior(model, seed=1, draws=40):
    return model.sample(seed=seed, chains=2, draws=draws, warmup=40)


def at_parameters(fit, x_unit=1.0, y_unit=1.0):
    """What `fixed` needs to hold a product model at a point fit's parameters, once x and y are divided by the units."""
    parameters = fit.parameters
    roughness = parameters["roughness"].to_series()
    factors = [name.removeprefix("correlation_") for name in parameters if name.startswith("correlation_")]
    held = {
        "roughness": roughness * np.where(roughness.index == "x", x_unit**2, 1),
        "variance": float(parameters["variance"]) / y_unit**2,
        "correlation": {name: matrix for name in factors if len(matrix := fit.correlation(name)) > 1},
    }
    noise = parameters["noise_variance"]
    return held | ({"noise_variance": noise / y_unit**2} if noise.ndim == 0 and noise > 0 else {})


def assert_same_density(model, other, tolerance=1e-12):
    """Stan gets one problem from both, priors included, apart from what takes its answers back to the user's units."""
    assert model.stan_code() == other.stan_code()
    data, expected = model.stan_data(), other.stan_data()
    for name in expected.keys() - {"y_unit", "beta_origin", "to_beta"}:
        assert np.asarray(data[name]) == pytest.approx(np.asarray(expected[name]), rel=tolerance, abs=tolerance), name


def assert_same_mode(fit, errors, short=SETTLED):
    """`errors` are the standard errors of another climb on the same density. Each may stop `short` of the mode."""
    errors = errors.dropna(subset="se")
    distance = (fit.summary()["estimate"][errors.index] - errors["estimate"]).abs() / errors["se"]
    assert len(distance) and (distance < apart(short)).all(), distance


def assert_predict_alike(predicted, expected, short=SETTLED):
    """For two climbs on one density. The parameters' errors move a prediction by less than its own sd."""
    distance = np.abs(np.asarray(predicted) - expected.to_numpy()) / expected[["sd"]].to_numpy()
    assert distance.max() < apart(short)


PHASES = np.array([0.0, 0.5, 1.0, 1.7, 2.1])


def waves(m, x):
    """Sines of one frequency: any two of them span the rest."""
    z = np.repeat(np.arange(m), len(x))
    x = np.tile(x, m)
    return pd.DataFrame({"x": x, "z": z.astype(str), "y": np.sin(6 * x + PHASES[z])})


def surface(rows, seed=0, noise=0.0):
    """A smooth, positive function of u and v, from 0 to 1, and of three tools. Its sd is about 0.7."""
    rng = np.random.default_rng(seed)
    u, v = qmc.LatinHypercube(2, seed=rng).random(rows).T
    tool = np.resize([0, 1, 2], rows)
    y = 6 + np.cos(3.5 * u) + (0.4 + 0.3 * tool) * v - 0.3 * tool + noise * rng.standard_normal(rows)
    return pd.DataFrame({"u": u, "v": v, "tool": np.array(["drill", "mill", "saw"])[tool], "y": y})


def rmse(fit, table):
    return np.sqrt(np.mean((fit.predict(table)["mean"] - table["y"]) ** 2))
