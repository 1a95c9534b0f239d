"""Priors on what is reported: length scales and the noise's standard deviation, in the user's units."""

import numpy as np
import pytest
from scipy import stats
from tables import NOISY, TWO_RESPONSES, mixed_model, mixed_table, share_margin

import bayesqq as qq
from bayesqq._model.brief import brief_dataset

LENGTH, SD = qq.LogNormal(1.0, 0.4), qq.LogNormal(-1.5, 0.3)
pytestmark = pytest.mark.usefixtures("few_folds")


def follows(draws, prior):
    distance = stats.kstest(np.log(np.ravel(draws)), stats.norm(prior.mu, prior.sigma).cdf).statistic
    return distance < share_margin(np.size(draws))


def brief(fit):
    return brief_dataset(fit._problem, fit._inference.draws, 1)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"structure": "product"}, {"structure": "adaptive", "kernel": "exponential"}])
def test_the_prior_group_has_the_priors_that_were_given(options):
    priors = qq.Priors(length_scale={"x": LENGTH}, noise_sd=SD)
    fit = mixed_model(NOISY, priors=priors, **options).map(seed=1, starts=1)
    with pytest.warns(qq.DataWarning, match="one draw"):
        prior = fit.to_arviz(brief=True, prior=True).prior
    assert follows(prior["length_scale"].sel(input="x"), LENGTH)
    assert not follows(prior["length_scale"].sel(input="w"), LENGTH)
    assert follows(prior["noise_sd"], SD)


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "additive"},
        {"structure": "adaptive"},
        {"structure": "adaptive", "qualitative": ["grade"]},
        {"structure": "adaptive", "qualitative": []},
        {"structure": "adaptive", "table": NOISY, "noise": "estimate", "approximation": "vecchia"},
        {"structure": "adaptive", **TWO_RESPONSES},
    ],
    ids=["additive", "two factors", "one factor", "no factors", "blocks", "two responses"],
)
def test_a_firm_prior_sets_the_reported_length_scale(options):
    firm = {"x": qq.LogNormal(np.log(6), 0.002), "w": qq.LogNormal(np.log(0.9), 0.002)}
    scales = brief(mixed_model(priors=qq.Priors(length_scale=firm), **options).sample(1, method="quick", draws=10))
    assert np.allclose(scales["length_scale"] / [6, 0.9], 1, atol=0.02)


def test_a_length_scale_governs_the_main_effects():
    x = np.random.default_rng(0).uniform(0, 100, (40, 2))
    runs = {"a": x[:, 0], "b": x[:, 1], "y": np.sin(x[:, 0] / 12) + x[:, 1] / 50}
    waves = []
    for prior in (None, qq.Priors(length_scale={"a": qq.LogNormal(np.log(1e6), 0.002)})):
        fit = qq.fit(runs, "y", noise="estimate", transform="none", priors=prior, method="map", seed=1, starts=2)
        waves.append(np.ptp(fit.predict({"a": [19, 57], "b": [50, 50]})["mean"]))
    assert waves[0] == pytest.approx(2, abs=0.1)
    assert waves[1] < 0.5


def test_each_response_may_have_its_own_prior_on_the_noise():
    table, firm = mixed_table(noise=0.1), qq.LogNormal(np.log(7), 0.002)
    fit = mixed_model(table, ["y", "y2"], priors=qq.Priors(noise_sd={"y2": firm})).map(seed=1, starts=2)
    sd = np.sqrt(fit.parameters["noise_variance"]).to_series()
    assert sd["y2"] == pytest.approx(7, rel=0.01)
    assert sd["y"] < table["y"].std()


def test_the_priors_survive_saving_and_leave_the_likelihood_alone(tmp_path):
    priors = qq.Priors(length_scale=LENGTH, noise_sd=SD)
    fit = mixed_model(NOISY, structure="adaptive", priors=priors).sample(1, method="quick", draws=10)
    fit.save(tmp_path / "fit.nc")
    loaded = qq.load(tmp_path / "fit.nc")
    assert brief(loaded).identical(brief(fit))
    assert loaded.model.stan_code() == fit.model.stan_code()
    plain, given = (mixed_model(NOISY, noise="estimate", priors=each).mle(seed=1, starts=2) for each in (None, priors))
    assert given.log_likelihood == pytest.approx(plain.log_likelihood)


@pytest.mark.parametrize(
    ("priors", "options", "message"),
    [
        ({"length_scale": {"xx": LENGTH}}, {}, "length_scale.*'xx'"),
        ({"length_scale": qq.Gamma(1, 1)}, {}, "length_scale.*LogNormal"),
        ({"length_scale": {"x": LENGTH}, "roughness": LENGTH}, {"structure": "adaptive"}, "'x' both"),
        ({"length_scale": LENGTH}, {"kernel": qq.PowerExponential()}, "known power"),
        ({"noise_sd": SD, "noise": SD}, {}, "Keep `noise_sd`"),
        ({"noise_sd": {"yy": SD}}, {}, "noise_sd.*'yy'"),
        ({"noise_sd": SD}, {"noise": "none"}, "noise_sd.*noise='estimate'"),
    ],
)
def test_a_prior_that_cannot_apply_is_refused(priors, options, message):
    with pytest.raises(qq.InputError, match=message):
        mixed_model(priors=qq.Priors(**priors), **options)


def test_an_input_cannot_have_both_a_prior_and_a_held_roughness():
    with pytest.raises(qq.InputError, match="holds 'x'"):
        mixed_model(priors=qq.Priors(length_scale=LENGTH)).map(fixed={"roughness": {"x": 1.0}})


@pytest.mark.slow
def test_the_default_variance_is_drawn_from_its_own_prior_and_the_flat_trend_is_marked():
    table = mixed_table()
    prior = mixed_model(table, qualitative=["kind"]).sample_prior(draws=400, seed=1)
    law = stats.invgamma(0.25, scale=0.05 * table["y"].var(ddof=0))
    assert stats.kstest(np.ravel(prior["variance"]), law.cdf).statistic < share_margin(400)
    marked = {name for name, array in prior.items() if "stand_in" in array.attrs}
    assert marked == {"beta", "prior_predictive"} and "flat" in prior.attrs["stand_in"]
