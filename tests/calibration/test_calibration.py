"""`qq.calibrate`, against dense formulas, brute force and simulation."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from tables import LEAST_COVERAGE, strata

import bayesqq as qq
from bayesqq._arviz import arviz
from bayesqq._calibration.held import Held
from bayesqq._calibration.study import Study
from bayesqq._calibration.system import Given, System
from bayesqq._calibration.target import Branch, Target
from bayesqq._stan.engines import ENGINES
from bayesqq._table import Points, find_repeats

pytestmark = pytest.mark.usefixtures("few_folds")
UNIT, NOISE = stats.uniform(0, 1), 0.05
PRIORS = {"rate": UNIT, "closure": {"k-e": 0.6, "SST": 0.4}}
X = np.linspace(0, 1, 8).repeat(2)
RUNS = qq.designs.run_sheet({"x": (0, 1), "rate": (0, 1)}, {"closure": ["k-e", "SST"]}, runs=50, seed=1)


def simulator(x, rate, closure):
    """Both closures can match one set of measurements, at rates that lie far apart."""
    is_sst = np.asarray(closure) == "SST"
    return np.sin((3 + 3 * rate + 1.5 * is_sst) * x) + 0.01 * is_sst * x


def runs_of(function):
    return RUNS.assign(y=function(RUNS["x"], RUNS["rate"], RUNS["closure"]))


def field_of(values, seed=0, noise=NOISE):
    return pd.DataFrame({"x": X, "y": values + noise * np.random.default_rng(seed).standard_normal(len(X))})


def simply(function, values, prior=UNIT, **options):
    """With one parameter."""
    runs = RUNS.assign(y=function(RUNS["x"], RUNS["rate"]))
    options = {"ignore": "closure", "chains": 2, "draws": 300, "n_jobs": 1, "seed": 1} | options
    return qq.calibrate(runs, field_of(values), "y", parameters={"rate": prior}, **options)


FIELD = field_of(simulator(X, 0.75, "k-e"))


@pytest.fixture(scope="module")
def tuned():
    """From so many runs that the emulator's errors are nothing beside the noise."""
    grid = pd.MultiIndex.from_product([np.linspace(0, 1, 9), np.linspace(0, 1, 6), list(PRIORS["closure"])])
    runs = grid.to_frame(index=False, name=["x", *PRIORS])
    runs["y"] = simulator(runs["x"], runs["rate"], runs["closure"])
    return qq.calibrate(runs, FIELD, "y", parameters=PRIORS, discrepancy=False, noise_sd=NOISE, seed=1)


@pytest.fixture(scope="module")
def biased():
    """Two responses, of which the second is measured in some rows only."""
    runs = runs_of(simulator)[::2].assign(w=lambda table: 10 * table["rate"] + table["x"] ** 2)
    field = field_of(simulator(X, 0.75, "k-e") + 0.5 * X).assign(
        w=np.where(X < 0.6, 7.5 + X**2 + FIELD["y"] / 9, np.nan)
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The measurements cannot tell")  # the bias can stand in for the rate
        return qq.calibrate(runs, field, ["y", "w"], parameters=PRIORS, chains=2, draws=100, seed=1)


def test_the_posterior_is_that_of_brute_force_on_the_simulator(tuned):
    rates = np.linspace(0, 1, 2001)
    fits = np.array([simulator(X, rates[:, None], level) for level in PRIORS["closure"]])
    weights = softmax(stats.norm.logpdf(FIELD["y"].to_numpy(), fits, NOISE).sum(axis=2) + np.log([[0.6], [0.4]]))
    assert tuned.converged and 0.05 < weights[0].sum() < 0.95
    assert list(tuned.chances("closure")[["k-e", "SST"]]) == pytest.approx(list(weights.sum(axis=1)), abs=0.04)
    for level, own in zip(PRIORS["closure"], weights / weights.sum(axis=1, keepdims=True), strict=True):
        draws = tuned.parameters["rate"].to_numpy()[tuned.parameters["closure"] == level]
        sd = np.sqrt(own @ rates**2 - (own @ rates) ** 2)
        assert draws.mean() == pytest.approx(own @ rates, abs=0.4 * sd) and draws.std() == pytest.approx(sd, rel=0.25)
    mean = np.einsum("lr,lrx->x", weights, fits)
    assert tuned.predict({"x": X})["mean"].to_numpy() == pytest.approx(mean, abs=0.2 * NOISE)


def test_the_emulator_is_held_with_as_much_doubt_as_its_posterior_has(biased):
    rng, system = np.random.default_rng(0), biased._system
    new = pd.DataFrame({"x": rng.choice(X, 300), "rate": rng.random(300), "closure": rng.choice(["k-e", "SST"], 300)})
    whole, points = biased.emulator.predict(new), system.schema.encode(system.schema.stack(new))
    mean, sd = system.held.emulators[0].moments(points)
    assert np.mean((whole["sd"] ** 2 + (whole["mean"] - mean) ** 2) / sd**2) == pytest.approx(1, rel=0.4)


def dense(system, draw, new):
    """The mean and covariance of every measurement, and then of the real system at new points, by plain formulas."""
    points = Points.join(system.study.points, new)
    tuned = system.priors.with_values(points, dict(zip(system.study.laws, draw["values"], strict=True)))
    mean, covariance, white = np.zeros(len(points)), np.zeros((len(points), len(points))), np.zeros(len(points))
    for k, process in enumerate(system.held.processes):
        rows, located = system.held.located(k, tuned)
        mean[rows], covariance[np.ix_(rows, rows)] = process.joint(located)
        white[rows] = process.covariance.white(located)
    count, response = len(system.study.y), system.schema.response_of(points)
    point = find_repeats(points).point_of_run
    covariance += white * ((point[:, None] == point) - np.eye(len(point)))
    gaps = (points.x[:, 0, None] - points.x[:, 0]) ** 2
    own = draw["discrepancy_sd"][response] ** 2 * np.exp(-draw["roughness"][response, 0] * gaps)
    noise = draw["noise_sd"][response] ** 2 * (np.arange(len(point)) < count)
    return mean, covariance + own * (response[:, None] == response) + np.diag(noise)


def check_the_density(kind, are_separate=False, **options):
    runs = runs_of(simulator)[::4].assign(w=lambda table: table["rate"] * table["x"] + table["y"] ** 2)
    fit = qq.Model(runs, ["y", "w"], jitter=1e-6, **options).map(seed=1, starts=1)
    field = FIELD.assign(w=FIELD["y"] ** 2)[1:]
    study = Study.read(fit._problem, field, PRIORS | {"rate": stats.beta(2, 3)}, True, None, [], False)
    parts = [fit]
    if are_separate:
        parts = [qq.Model(runs, a, ignore=b, jitter=1e-6, **options).map(seed=1, starts=1) for a, b in ("yw", "wy")]
    held = Held([each._problem for each in parts], [each._inference.draws for each in parts])
    system, rng = System(fit._problem, held, study), np.random.default_rng(0)
    branches = [Branch({2: code}, 0.3 * rng.standard_normal(7), np.diag(rng.uniform(0.5, 1, 7))) for code in (0.0, 1.0)]
    engine, z = kind(Target(system, branches).program), rng.standard_normal((3, 7))
    expected = np.empty((3, 2))
    for b, branch in enumerate(branches):
        draws = Target(system, [branch]).draws({"z": z, "log_joint": np.zeros((3, 1))}, rng)
        raw = branch.centre + z @ branch.axes.T
        assert draws["values"][:, 0] == pytest.approx(stats.beta(2, 3).ppf(stats.norm.cdf(raw[:, 0])), abs=1e-3)
        for k in range(3):
            likelihood = stats.multivariate_normal.logpdf(system.standard, *dense(system, draws[k], system.points[:0]))
            weight = np.log(study.laws[2].chances[b] * np.linalg.det(branch.axes))
            expected[k, b] = likelihood + weight - raw[k] @ raw[k] / 2
    assert np.ptp(engine.variables(z)["log_joint"] - expected) < 1e-3
    values, slopes = engine.gradients(z)
    assert np.diff(values) == pytest.approx(np.diff(logsumexp(expected, axis=1)), abs=1e-3)
    steps = engine.values(z[0] + 1e-4 * np.vstack([np.eye(7), -np.eye(7)]))
    assert slopes[0] == pytest.approx((steps[:7] - steps[7:]) / 2e-4, rel=1e-3, abs=1e-3)
    return engine


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "adaptive"},
        {"kernel": "matern52", "mean": "1 + x + closure"},
        {"kernel": "exponential"},
        {"structure": "adaptive", "transform": "none", "are_separate": True},
    ],
    ids=["adaptive", "matern", "exponential", "separate"],
)
def test_stans_density_is_the_dense_one(options):
    check_the_density(ENGINES["embedded"], **options)


@pytest.mark.slow
def test_cmdstan_has_that_density_too(cmdstan):
    check_the_density(ENGINES[cmdstan], structure="adaptive")


def test_predictions_and_left_out_measurements_are_the_dense_conditionals(biased):
    system, draw = biased._system, biased._inference.draws[7]
    new, count = Points.join(replace(system.points, x=system.points.x * 0.9 + 0.03), system.points), len(system.study.y)
    mean, covariance = dense(system, draw, new)
    precision, residual = np.linalg.inv(covariance[:count, :count]), system.standard - mean[:count]
    gain = covariance[count:, :count] @ precision
    expected = mean[count:] + gain @ residual, np.diag(covariance[count:, count:] - gain @ covariance[:count, count:])
    found = Given(system, draw).moments(new, system.separation(new, system.points), False)
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-6)
    expected = system.standard - precision @ residual / precision.diagonal(), 1 / precision.diagonal()
    assert np.array(Given(system, draw).left_out()) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-6)


def test_replicates_fix_the_real_system_however_rough_the_simulator_is():
    rough = np.random.default_rng(0).normal(0, 0.3, len(RUNS))
    found = simply(lambda x, rate: rate * x + rough, 0.5 * X, noise_sd=NOISE, draws=50)
    assert (found.predict()["sd"] < 1.1 * NOISE / np.sqrt(2)).all() and found.predict({"x": 0.5})["sd"].item() > 0.1


def test_the_discrepancy_corrects_the_simulator(biased):
    x = np.linspace(0.05, 0.95, 7)
    found, part = biased.predict({"x": x}).loc["y"], biased.discrepancy({"x": x}).loc["y"]
    assert (abs(found["mean"] - simulator(x, 0.75, "k-e") - 0.5 * x) < 4 * found["sd"]).all()
    assert (found["sd"] < 2 * NOISE).all() and (abs(part["mean"] - 0.5 * x) < 4 * part["sd"]).all()
    noise = float((biased.parameters["noise_sd"].sel(response="y") ** 2).mean())
    assert list(biased.predict({"x": x}, noise=True).loc["y"]["sd"] ** 2 - found["sd"] ** 2) == pytest.approx(
        [noise] * 7
    )
    assert list(biased.predict().index.names) == ["response", "x"]


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The measurements cannot tell")
@pytest.mark.filterwarnings("ignore:The posterior of 'rate' presses")  # some true values are near an edge
def test_the_intervals_hold_the_true_parameter():
    """If the truth is drawn from the prior, its place in the posterior is uniform (Talts and others, 2018)."""
    places = []
    for seed, rate in enumerate(strata(UNIT, 27)):
        field = field_of(np.sin((3 + 3 * rate) * X), seed)
        runs = RUNS[::3].assign(y=lambda table: np.sin((3 + 3 * table["rate"]) * table["x"]))
        options = {"ignore": "closure", "structure": "product", "chains": 1, "draws": 150, "n_jobs": 1, "seed": seed}
        draws = qq.calibrate(runs, field, "y", parameters={"rate": UNIT}, **options).parameters["rate"]
        places.append(float((draws < rate).mean()))
        assert draws.std() < UNIT.std() / 2
    assert stats.kstest(places, "uniform").pvalue > 0.001
    assert np.mean(np.abs(np.array(places) - 0.5) < 0.475) > LEAST_COVERAGE  # as in 99 of 100 such sets


@pytest.mark.filterwarnings("ignore:The measurements say little")  # the modes are as far apart as the prior is wide
def test_two_modes_get_their_true_shares():
    found = simply(lambda x, rate: 20 * (rate - 0.5) ** 2 * x, 1.8 * X, stats.triang(1), discrepancy=False)
    assert float((found.parameters["rate"] > 0.5).mean()) == pytest.approx(0.8, abs=0.07)


@pytest.mark.parametrize(
    ("function", "values", "options", "message"),
    [
        (lambda x, rate: rate * x + np.sin(5 * x), 0.6 * X + np.sin(5 * X), {}, "cannot tell 'rate' from the discrep"),
        (lambda x, rate: rate * x, 1.1 * X, {"discrepancy": False}, "presses on the upper edge of the runs"),
        (lambda x, rate: rate * x, 0.2 * X, {"prior": stats.uniform(0.3, 0.4), "discrepancy": False}, "of its prior"),
        (lambda x, rate: x + 1e-4 * rate, X, {"discrepancy": False}, "say little of 'rate'"),
        (lambda x, rate: rate * x, np.cos(9 * X), {"discrepancy": False, "noise_sd": NOISE}, "Use discrepancy=True"),
    ],
    ids=["confounded", "runs", "prior", "idle", "misfit"],
)
@pytest.mark.filterwarnings("ignore:The (measurements|posterior of)")  # one fault can bring another
def test_it_says_what_the_measurements_cannot_settle(function, values, options, message):
    with pytest.warns(qq.DataWarning, match=message):
        assert message in simply(function, values, **options).diagnostics()


def test_a_parameter_whose_effect_no_smooth_discrepancy_has_is_found():
    found = simply(lambda x, rate: np.sin((7 + 4 * rate) * x), np.sin(9 * X) + 0.3 * X)
    assert "No parameter is confounded" in found.diagnostics()
    assert found.summary()["mean"]["rate"] == pytest.approx(0.5, abs=4 * found.summary()["sd"]["rate"])


@pytest.mark.filterwarnings("ignore:The measurements")  # so few draws may suggest anything
def test_short_chains_say_that_they_have_not_converged():
    with pytest.warns(qq.ConvergenceWarning, match="has not converged"):
        found = simply(lambda x, rate: rate * x, 0.5 * X, draws=20)
    assert not found.converged and "not converged" in repr(found) and "not converged" in found._repr_html_()


def test_a_saved_calibration_predicts_as_it_did_and_arviz_reads_it(biased, tmp_path):
    biased.save(tmp_path / "tuned.nc")
    for other in (qq.load(tmp_path / "tuned.nc"), pickle.loads(pickle.dumps(biased))):
        assert other.predict({"x": [0.3]}).equals(biased.predict({"x": [0.3]})) and repr(other) == repr(biased)
        assert other.parameters.equals(biased.parameters)
    data = arviz().from_netcdf(tmp_path / "tuned.nc")
    assert data["log_likelihood"]["value"].shape == (2, 100, 26) and "rate" not in data["constant_data"]
    assert float(arviz().summary(biased.to_arviz(), round_to=8)["mean"]["rate"]) == pytest.approx(
        biased.summary()["mean"]["rate"]
    )


def test_the_plots_draw_the_draws_and_the_discrepancy(biased):
    rate, closure = qq.plots.prior_posterior(biased)
    prior, posterior = (patch.get_data() for patch in rate.patches)
    assert prior.values[1:-1] == pytest.approx(1, rel=1e-3) and posterior.values @ np.diff(
        posterior.edges
    ) == pytest.approx(1)
    assert [bar.get_height() for bar in closure.patches[2:]] == pytest.approx(list(biased.chances("closure")))
    x, y = qq.plots.discrepancy(biased, response="w").lines[0].get_data()
    assert y == pytest.approx(biased.discrepancy({"x": x})["mean"]["w"].to_numpy())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"parameters": PRIORS | {"rate": stats.uniform(0, 2)}},
            r"parameters\['rate'\] is outside the simulated range",
        ),
        ({"parameters": PRIORS | {"rate": 3.0}}, "outside the simulated range"),
        ({"parameters": PRIORS | {"closure": ["k-e", "LES"]}}, "'LES' is not a known level"),
        ({"parameters": PRIORS | {"rat": UNIT}}, "Did you mean 'rate'"),
        ({"parameters": {"rate": UNIT}}, "lacks the runs' column 'closure'"),
        ({"parameters": {"rate": 0.5, "closure": "SST"}}, "nothing unknown"),
        ({"field": FIELD.rename(columns={"y": "measured"})}, "lacks the runs' column 'y'"),
        ({"field": FIELD.assign(rate=0.5)}, "'rate', and that is a parameter"),
        ({"field": FIELD.assign(heat=1)}, "'heat', which the runs lack"),
        ({"field": FIELD.assign(y=FIELD["y"].mask(FIELD.index == 3))}, "row 3.*missing='drop'"),
        ({"field": pd.DataFrame({"x": np.linspace(0, 1, 501), "y": 0.0})}, "the limit is 500"),
        ({"mean": "1 + rate"}, "Take it out of mean"),
        ({"normalize": True}, "cannot use normalize"),
        ({"noise_sd": 0}, "noise_sd must be"),
        ({"discrepency": False}, "Did you mean 'discrepancy'"),
    ],
)
def test_bad_input_is_named_before_any_fit(changes, message, monkeypatch):
    monkeypatch.setattr(qq.Model, "sample", None)
    with pytest.raises(qq.InputError, match=message):
        qq.calibrate(runs_of(simulator), response="y", **({"field": FIELD, "parameters": PRIORS} | changes))
