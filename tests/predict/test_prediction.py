"""Fits and their predictions, for every option, against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy import integrate, stats
from tables import CASES, NOISY, REPLICATED, case_model, mixed_model, mixed_table, sweep

import bayesqq as qq
from bayesqq._predict import Mixture, locate

NEW = mixed_table(8, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"]).drop(columns="v")
JITTER = 1e-6


@pytest.fixture(scope="module")
def posterior():
    return mixed_model(NOISY, noise="estimate", correlation="EC", jitter=JITTER).sample(
        seed=1, chains=2, draws=30, warmup=60
    )


def tolerance(fit, sd):
    """Of a mean. Under a transform it comes from quadrature."""
    return 1e-3 * np.max(sd) if "transform_power" in fit.parameters else 1e-5


def spread_tolerance(fit):
    """Of an sd, and relative. A power transform has a kink near zero, which quadrature does not follow exactly."""
    return 3e-3 if "transform_power" in fit.parameters else 1e-3


def assert_quantile(below, values, probability, options):
    lower, upper = options.get("limits", (None, None))
    expected = np.where(
        values == lower,
        below.clip(min=probability),
        np.where(values == upper, below.clip(max=probability), probability),
    )
    assert below == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("method", ["mle", "map"])
@pytest.mark.parametrize("case", CASES)
def test_a_point_fit_equals_the_dense_formulas(case, method):
    options = CASES[case]
    fit = getattr(case_model(case, JITTER), method)(seed=1, starts=1)
    dense = Dense(options.get("table", mixed_table()), fit.parameters, options, JITTER)
    beta_prior = (1.0, 4 * float(fit.parameters["variance"])) if (case, method) == ("conjugate", "map") else None
    mean, sd, cdf = dense.distribution(NEW, beta_prior)
    predicted = fit.predict(NEW, level=0.8)

    assert fit.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-4)
    assert predicted["mean"].to_numpy() == pytest.approx(mean, rel=1e-5, abs=tolerance(fit, sd))
    assert predicted["sd"].to_numpy() == pytest.approx(sd, rel=spread_tolerance(fit), abs=1e-5)
    assert_quantile(cdf(predicted["upper"]), predicted["upper"], 0.9, options)


@pytest.mark.slow
@pytest.mark.parametrize("case", sweep(CASES))
def test_a_posterior_is_the_mixture_of_the_dense_formulas(case):
    options = CASES[case]
    fit = case_model(case, JITTER).sample(seed=1, chains=2, draws=2, warmup=5)
    distributions = []
    for chain, draw in np.ndindex(2, 2):
        parameters = fit.parameters.sel(chain=chain, draw=draw)
        dense = Dense(options.get("table", mixed_table()), parameters, options, JITTER)
        distributions.append(
            dense.distribution(NEW, (1.0, 4 * float(parameters["variance"])) if case == "conjugate" else None)
        )
    predicted, (means, sds, cdfs) = fit.predict(NEW), zip(*distributions, strict=True)

    assert predicted["mean"].to_numpy() == pytest.approx(np.mean(means, axis=0), rel=1e-5, abs=tolerance(fit, sds))
    assert predicted["sd"].to_numpy() == pytest.approx(
        np.sqrt(np.mean(np.square(sds), axis=0) + np.var(means, axis=0)), rel=spread_tolerance(fit)
    )
    for end, probability in (("lower", 0.025), ("upper", 0.975)):
        assert_quantile(np.mean([cdf(predicted[end]) for cdf in cdfs], axis=0), predicted[end], probability, options)


@pytest.mark.parametrize("case", ["default", "additive", "independent", "cross-array", "normalize", "trend"])
def test_without_noise_predictions_interpolate(case):
    table = CASES[case].get("table", mixed_table())
    predicted = mixed_model(**CASES[case]).map(seed=1, starts=1).predict(table)
    assert predicted["mean"].to_numpy() == pytest.approx(table["y"], abs=1e-7)
    assert predicted["sd"].max() < 1e-5


def test_sample_paths_have_the_dense_mean_and_covariance():
    fit = mixed_model(jitter=JITTER).map(seed=1)
    new = pd.concat([NEW, NEW.assign(x=NEW["x"] + 0.3), NEW.head(1)])
    mean, covariance = Dense(mixed_table(), fit.parameters, {}, JITTER).predict(new)
    paths = fit.predict_draws(new, draws=40_000, seed=2)
    sd = np.sqrt(covariance.diagonal())

    assert paths.dims == ("draw", "row")
    assert list(paths["row"]) == list(new.index)
    assert np.abs((paths.mean("draw") - mean) / sd).max() < 0.025
    assert np.abs((np.cov(paths.T) - covariance) / np.outer(sd, sd)).max() < 0.04
    assert (paths[:, 0] == paths[:, -1]).all()


def test_a_posteriors_paths_fall_in_its_intervals(posterior):
    predicted, paths = (
        posterior.predict(NEW, noise=True),
        posterior.predict_draws(NEW, draws=12_000, seed=1, noise=True),
    )
    inside = (paths > predicted["lower"].to_numpy()) & (paths < predicted["upper"].to_numpy())
    assert inside.mean("draw").to_numpy() == pytest.approx(0.95, abs=0.01)


def test_a_rows_prediction_is_the_same_alone_as_in_a_batch(posterior):
    many = mixed_table(5000, seed=3).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])
    adaptive = mixed_model(structure="adaptive", jitter=JITTER).sample(seed=1, method="quick")
    for fit in (mixed_model(mixed_table(120)).map(seed=1, starts=1), posterior, adaptive):
        together = fit.predict(many)
        alone = pd.concat([fit.predict(many.iloc[[row]]) for row in (0, 17, 4999)])
        pd.testing.assert_frame_equal(alone, together.loc[alone.index], rtol=1e-9, atol=0)


def test_an_empty_table_gets_an_empty_prediction():
    assert mixed_model().map(seed=1, starts=1).predict(NEW.head(0)).shape == (0, 4)


def test_scores_equal_their_definitions():
    fit = mixed_model(NOISY, noise="estimate").map(seed=1)
    predicted, y = fit.predict(NEW, noise=True), NEW["y"]
    z = (y - predicted["mean"]) / predicted["sd"]
    expected = {
        "rmse": np.sqrt(np.mean((y - predicted["mean"]) ** 2)),
        "nse": 1 - np.sum((y - predicted["mean"]) ** 2) / np.sum((y - y.mean()) ** 2),
        "coverage": np.mean(np.abs(z) < 1.959964),
        "crps": np.mean(predicted["sd"] * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)),
        "nlpd": -stats.norm(predicted["mean"], predicted["sd"]).logpdf(y).mean(),
        "arpe": np.median(np.abs(predicted["mean"] - y) / y),
    }
    assert fit.score(NEW).to_dict() == pytest.approx(expected)


def test_a_mixtures_crps_equals_its_integral():
    means, sds, weights = np.array([0.0, 2, 3]), np.array([1, 0.3, 2]), np.array([0.2, 0.5, 0.3])
    expected, _ = integrate.quad(
        lambda t: (weights @ stats.norm(means, sds).cdf(t) - (t > 1)) ** 2, -20, 30, points=[1]
    )
    assert Mixture(means[None], sds[None] ** 2, weights[None]).crps(np.ones(1))[0] == pytest.approx(expected, rel=1e-4)


def test_additive_components_equal_the_sequential_predictor():
    """Deng 2017, theorem 1: kriging each component in turn, on what the earlier ones leave, gives the joint one."""
    options = {"structure": "additive", "kernel": "matern32"}
    fit = mixed_model(**options, jitter=0).map(seed=1)
    dense = Dense(mixed_table(), fit.parameters, options, 0)
    trend = float(fit.parameters["beta"][0])
    left, remaining, total = dense.y - trend, dense.K, trend
    components = fit.predict_components(NEW)
    for name in ("grade", "kind"):
        weights = np.linalg.solve(remaining, left)
        part, own = (dense.component(NEW, dense.table, name) @ weights, dense.component(dense.table, dense.table, name))
        assert components[name, "mean"].to_numpy() == pytest.approx(part, abs=1e-5)
        left, remaining, total = left - own @ weights, remaining - own, total + part
    assert fit.predict(NEW)["mean"].to_numpy() == pytest.approx(total, abs=1e-5)
    variance = fit.parameters["variance"].to_numpy()
    assert fit.variance_shares().to_numpy() == pytest.approx(variance / variance.sum())


def test_a_new_observation_adds_its_own_levels_noise():
    fit = mixed_model(REPLICATED, noise=qq.EstimatedNoise(by="kind")).map(seed=1)
    added = fit.predict(NEW, noise=True)["sd"] ** 2 - fit.predict(NEW)["sd"] ** 2
    assert added.to_numpy() == pytest.approx(
        fit.parameters["noise_variance"].sel(noise_group=NEW["kind"].to_numpy()).to_numpy()
    )


def test_many_draws_predict_through_a_few_well_within_the_monte_carlo_error_whatever_is_asked():
    fit = mixed_model(NOISY, noise="estimate", correlation="EC").sample(seed=1, method="quick", draws=1000)
    many = mixed_table(6000, seed=3).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])
    emulator, some = fit._analysis.emulator, locate(fit._problem, fit._problem.schema.encode(many[:200]))
    means, variances = np.transpose([emulator.process(k).moments(some) for k in range(1000)], (1, 2, 0))
    every = Mixture(some.centre[:, None] + some.scale[:, None] * means, some.scale[:, None] ** 2 * variances)
    predicted = fit.predict(many)[:200]
    assert len(emulator.weighted[0]) <= 100
    assert np.sqrt(np.mean((predicted["mean"] - every.mean) ** 2)) < 0.5 * np.sqrt(
        every.means.var(axis=1).mean() / 1000
    )
    assert np.sqrt(np.mean(((predicted["upper"] - every.quantile(0.975)) / every.sd) ** 2)) < 0.02
    pd.testing.assert_frame_equal(fit.predict(many[:1]), predicted[:1], rtol=1e-9, atol=0)


def test_a_quick_fit_predicts_from_pairs_of_draws_and_so_does_its_saved_file(tmp_path):
    fit = qq.fit(mixed_table()[["x", "w", "kind", "y"]], "y", seed=1)
    warps = fit._inference.draws["warp"][fit._analysis.emulator.used]
    centre = np.median(fit._inference.draws["warp"], axis=0)
    assert len(warps) == 16 and np.corrcoef((warps[:8] - centre).ravel(), (warps[8:] - centre).ravel())[0, 1] < -0.8
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qq.load(tmp_path / "fit.nc").predict(NEW), fit.predict(NEW))
