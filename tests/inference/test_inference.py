"""The optimiser's and the sampler's answers, and what they say of them."""

import threading

import numpy as np
import pytest
from scipy import stats
from tables import (
    CONJUGATE,
    NOISY,
    POLISHED,
    REPLICATED,
    ROUNDING,
    assert_predict_alike,
    assert_same_density,
    at_parameters,
    cross_array,
    mixed_model,
    mixed_table,
    quick_posterior,
    seeds,
    share_margin,
)

import bayesqq as qq
from bayesqq._inference.chains import Chains
from bayesqq._stan.engines import Embedded


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_the_posterior_equals_quadrature(method):
    table = qq.examples.qian().train
    priors = qq.Priors(
        roughness=qq.LogNormal(3, 0.5),
        variance=qq.InverseGamma(2, 10),
        beta=qq.ConjugateNormal(0, 2),
        correlation=qq.LKJ(4),
    )
    fit = qq.examples.qian().model(priors=priors).sample(seed=1, draws=1500, method=method)
    x, same = table["x"].to_numpy(), np.equal.outer(*[table["z"].to_numpy()] * 2)
    grid = np.array([(a, b) for a in np.linspace(1, 5.5, 40) for b in np.linspace(-0.97, 0.97, 40)])
    weights = []
    for log_phi, rho in grid:
        shape = np.exp(-np.exp(log_phi) * np.subtract.outer(x, x) ** 2) * np.where(same, 1, rho) + 2
        prior = stats.norm.pdf(log_phi, 3, 0.5) * (1 - rho**2) ** 3
        weights.append(prior * stats.multivariate_t(0 * x, 5 * shape, df=4).pdf(table["y"]))
    mean = np.average(grid, axis=0, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, axis=0, weights=weights))
    draws = np.array(
        [
            np.log(fit.parameters["roughness"]).to_numpy().ravel(),
            fit.parameters["correlation_z"][..., 0, 1].to_numpy().ravel(),
        ]
    )

    assert (np.abs(draws.mean(axis=1) - mean) < 0.15 * sd).all()
    assert draws.std(axis=1) == pytest.approx(sd, rel=0.12)
    assert ("Laplace approximation" in fit.diagnostics() and "Pareto k" in fit.diagnostics()) == (method == "laplace")


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(engine):
    model = qq.examples.qian().model(engine=engine)
    first, second, other = (
        model.sample(seed, draws=20, warmup=30, n_jobs=jobs) for seed, jobs in [(1, 1), (1, 2), (2, 2)]
    )
    assert first.parameters.equals(second.parameters)
    assert not first.parameters.equals(other.parameters)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "advice"),
    [({"draws": 10}, "Leave out `draws`"), ({"budget": 1e-3, "warmup": 0, "chains": 1}, "budget")],
)
def test_a_sampler_that_stops_short_says_so(options, advice, monkeypatch):
    monkeypatch.setattr("bayesqq._inference.sampler._FIRST_DRAWS", 100)  # too few for an ESS of 400, on any seed
    with pytest.warns(qq.ConvergenceWarning) as caught:
        fit = mixed_model().sample(seed=1, **options)
    assert advice in str(caught[0].message)
    assert not fit.converged
    assert advice in fit.diagnostics()
    assert "not converged" in repr(fit)


def test_a_point_fit_reports_its_starts_and_its_boundaries():
    table = mixed_table().assign(y=lambda t: np.sin(t["x"]))
    text = mixed_model(table, correlation="EC").mle(seed=1, starts=3).diagnostics()
    assert "of 3 starts agreed" in text
    assert "On a boundary" in text and "the roughness of 'w'" in text


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.usefixtures("few_folds")
def test_noisy_data_fitted_without_noise_are_flagged_and_exact_ones_are_not(seed):
    noisy, exact = (mixed_model(mixed_table(96, seed, noise)).map(seed, starts=1) for noise in (0.2, 0))
    assert "The data look noisy" in noisy.diagnostics()
    assert "no clear sign of noise" in exact.diagnostics()


def test_a_large_design_is_searched_on_a_subset_and_polished_on_all():
    table = mixed_table(500, noise=0.1)
    fit = mixed_model(table, noise="estimate", correlation="EC").map(seed=1, starts=1)
    assert fit.converged
    assert fit.parameters["noise_variance"].item() == pytest.approx(0.01, rel=0.25)


def test_progress_shows_on_request_and_not_in_a_log(capsys):
    qq.examples.qian().model().map(seed=1)
    assert capsys.readouterr().err == ""
    qq.examples.qian().model().map(seed=1, progress=True)
    assert "Climbing" in capsys.readouterr().err


def test_a_shuffled_cross_array_is_detected_and_a_broken_one_is_not():
    assert "Kronecker" in repr(mixed_model(cross_array()))
    assert "Kronecker" not in repr(mixed_model(cross_array().iloc[1:]))


def test_a_table_of_means_gives_the_fit_of_its_replicates():
    groups = REPLICATED.groupby(["x", "w", "grade", "kind"], observed=True)["y"]
    means = groups.agg(y="mean", s2="var", n="size").reset_index()
    raw = mixed_model(REPLICATED, noise="replicates")
    summarised = mixed_model(means, noise=qq.Replicates(variance="s2", count="n"))
    assert_same_density(summarised, raw)
    fit = raw.map(seed=1)
    one, other = (
        model.mle(fixed=at_parameters(fit), starts=1).predict(NOISY, noise=True) for model in (raw, summarised)
    )
    assert other.to_numpy() == pytest.approx(one.to_numpy(), rel=ROUNDING)
    assert_predict_alike(summarised.map(seed=1).predict(NOISY, noise=True), fit.predict(NOISY, noise=True), POLISHED)


def test_the_mle_plugs_in_the_sample_variances_and_the_map_fit_pools_them():
    table = mixed_table(16, noise=0.1, copies=2)
    table.loc[1, "y"] = table.loc[0, "y"]
    model = mixed_model(table)
    sample = table.groupby("x", sort=False)["y"].var().to_numpy()
    assert model.mle(seed=1, starts=2).parameters["noise_variance"].to_numpy() == pytest.approx(sample)
    pooled = model.map(seed=1).parameters["noise_variance"].to_numpy()
    assert pooled.min() > 0.001 and pooled.max() < sample.max()


def test_the_noise_of_a_new_run_follows_its_neighbours():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 15), 40)
    fit = qq.Model({"x": x, "y": x + (0.05 + x) * rng.standard_normal(len(x))}, "y").map(seed=1)
    assert fit.predict({"x": [0.1, 0.9]}, noise=True)["sd"].to_numpy() == pytest.approx([0.15, 0.95], rel=0.3)


@pytest.mark.slow
def test_prior_draws_follow_the_priors():
    prior = mixed_model(priors=CONJUGATE, bounds={"w": (-1, 1)}).sample_prior(draws=1000, seed=1)
    variance = prior["variance"].to_numpy()[0]
    laws = [
        (4 * prior["roughness"].sel(input="w"), stats.gamma(2, scale=2)),
        (variance, stats.invgamma(3, scale=2)),
        (prior["correlation_kind"][..., 0, 1], stats.beta(2, 2, -1, 2)),
        ((prior["prior_predictive"][0, :, 0] - 1) / np.sqrt(5 * variance), stats.norm()),
    ]
    for draws, law in laws:
        assert stats.kstest(np.ravel(draws), law.cdf).statistic < share_margin(1000)


@pytest.mark.parametrize("form", ["EC", "autoregressive", qq.Ordinal([1, 2, 3, 4])])
def test_a_level_that_was_never_run_is_predicted_where_the_correlation_defines_it(form):
    table = mixed_table(48)
    unrun = table["grade"] == "mid"
    predicted = quick_posterior(mixed_model(table[~unrun], correlation={"grade": form}), draws=10).predict(table[unrun])
    assert np.sqrt(np.mean((predicted["mean"] - table.loc[unrun, "y"]) ** 2)) < 0.6 * table["y"].std()


def test_otherwise_the_error_names_the_correlations_that_would():
    table = mixed_table()
    with pytest.raises(qq.InputError, match=r"'mid' of 'grade' was never run.*'exchangeable'"):
        mixed_model(table[table["grade"] != "mid"]).map(seed=1, starts=1).predict(table)


def test_divergences_that_come_late_make_the_sampler_begin_again(monkeypatch):
    extend, spoilt = Chains.extend, []

    def diverging_once_after_the_first_draws(chains, draws):
        is_late = bool(chains.batches)
        extend(chains, draws)
        if is_late and not spoilt:
            spoilt.append(chains.batches[-1])
            spoilt[0]["diverging"][:] = 1

    monkeypatch.setattr(Chains, "extend", diverging_once_after_the_first_draws)
    monkeypatch.setattr("bayesqq._inference.sampler._FIRST_DRAWS", 400)
    monkeypatch.setattr("bayesqq._inference.mixing.LEAST_ESS", 700)  # more than the first draws can give
    fit = qq.examples.qian().model(correlation="EC").sample(seed=1)
    assert spoilt and fit.converged


@pytest.mark.parametrize("method", ["mle", "map"])
def test_a_point_fit_is_the_same_on_any_number_of_cores(method, monkeypatch):
    fit, threads, gradients = getattr(mixed_model(correlation="EC"), method), set(), Embedded.gradients
    alone = fit(seed=1, starts=4)
    monkeypatch.setattr(Embedded, "gradients", lambda *given: threads.add(threading.get_ident()) or gradients(*given))
    assert fit(seed=1, starts=4, n_jobs=2).parameters.equals(alone.parameters)
    assert len(threads) > 1 or alone.engine != "embedded"
    with pytest.raises(qq.InputError, match="n_jobs"):
        fit(n_jobs=0)
