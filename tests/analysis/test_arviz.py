"""ArviZ's own functions on our output. CI runs this file on both of ArviZ's major versions."""

import warnings
from datetime import datetime

import matplotlib.pyplot as plt
import numpy as np
import pytest
from tables import CASES, NOISY, mixed_model, mixed_table, quick_posterior

import bayesqq as qq
from bayesqq import ConvergenceWarning, DataWarning, _arviz

az = _arviz.arviz()
IS_OLD = az.__version__.startswith("0.")


@pytest.fixture(scope="module")
def fit():
    table = mixed_table(48, noise=0.3).rename(columns={"kind": "kind / 種類", "y": "yield g/L"})
    model = mixed_model(table, "yield g/L", qualitative=["kind / 種類"], ignore=["grade"], noise="estimate")
    return model.sample(seed=1, draws=300)


@pytest.fixture(autouse=True)
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for category in (
            DeprecationWarning,
            PendingDeprecationWarning,
            FutureWarning,
        ):  # between ArviZ and its libraries
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", "Glyph")
        yield


@pytest.mark.slow
def test_the_groups_carry_the_users_names_and_work_in_arviz(fit):
    data = fit.to_arviz(prior=True, predictions={"x": [1, 2], "w": [0, 0], "kind / 種類": ["a", "b"]})
    assert type(data).__name__ == ("InferenceData" if IS_OLD else "DataTree")
    assert list(data.posterior["input"].to_numpy()) == ["x", "w"]
    assert list(data.posterior["kind _ 種類_pair"].to_numpy()) == ["b, a"]
    assert list(data.constant_data["kind _ 種類"].to_numpy()[:5]) == ["a", "a", "a", "a", "b"]
    assert data.sample_stats["diverging"].dtype == bool
    assert data.predictions["yield g_L"].shape == (4, 300, 2)
    assert data.prior_predictive["yield g_L"].shape == (1, 500, 48)
    assert set(data.prior.data_vars) == set(data.posterior.data_vars)
    assert all("flat" in each.attrs["stand_in"] for each in (data.prior, data.prior["beta"], data.prior_predictive))
    for group in (data.posterior, data.log_likelihood, data.prior, data.predictions):
        assert (group.attrs["inference_method"], group.attrs["inference_library_version"]) == ("nuts", qq.__version__)
        assert datetime.fromisoformat(group.attrs["created_at"]).tzinfo

    assert np.isfinite(az.summary(data).to_numpy(dtype=float)).all()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # a finding about the draws
        loo = az.loo(data)
        assert (loo.elpd_loo if IS_OLD else loo.elpd) == pytest.approx(-48 * fit.score()["nlpd"], abs=0.3)
        assert len(az.compare({"a": data, "b": fit.to_arviz()})) == 2
    az.plot_trace(data)
    az.plot_forest(data)
    az.plot_pair(data, var_names=["roughness", "variance"])
    az.plot_loo_pit(data, **({"y": "yield g_L"} if IS_OLD else {}))
    assert len(plt.get_fignums()) == 4


@pytest.mark.parametrize("case", ["no factors", "no inputs", "additive", "independent", "known noise", "two responses"])
def test_every_kind_of_model_has_a_summary_without_gaps(case):
    warnings.simplefilter("ignore", ConvergenceWarning)
    data = quick_posterior(mixed_model(**CASES[case])).to_arviz()
    assert np.isfinite(az.summary(data).to_numpy(dtype=float)).all()
    (likelihood,) = data.log_likelihood.data_vars.values()
    assert np.isfinite(likelihood).all()


def test_a_point_fit_is_one_draw_and_a_column_may_have_a_dimensions_name():
    table = NOISY.rename(columns={"x": "run", "y": "draw"})
    with pytest.warns(DataWarning, match="qq.compare"):
        data = mixed_model(table, "draw", quantitative=["run", "w"]).map(seed=1, starts=1).to_arviz()
    assert data.posterior["roughness"].shape == (1, 1, 2)
    assert data.constant_data["run_"].to_numpy() == pytest.approx(table["run"])
    assert data.observed_data["draw_"].to_numpy() == pytest.approx(table["draw"])


def test_smoothed_weights_are_the_importance_ratios_where_those_are_tame():
    log_ratios = 0.3 * np.random.default_rng(0).standard_normal((2, 4000))
    weights, k = _arviz.smooth_weights(log_ratios)
    assert weights == pytest.approx(np.exp(log_ratios) / np.exp(log_ratios).sum(axis=1, keepdims=True), rel=0.25)
    assert (k < 0.3).all()


def test_the_brief_form_has_what_a_paper_reports():
    fit = mixed_model(NOISY, structure="additive", noise="estimate").sample(seed=1, method="quick", draws=50)
    with pytest.warns(DataWarning, match="approximate"):
        brief, whole = fit.to_arviz(brief=True).posterior, fit.parameters
    assert brief["length_scale"].to_numpy() == pytest.approx(whole["roughness"].to_numpy() ** -0.5)
    assert brief["noise_sd"].to_numpy() == pytest.approx(whole["noise_variance"].to_numpy() ** 0.5)
    assert brief["variance_share"].mean(["chain", "draw"]).to_numpy() == pytest.approx(fit.variance_shares())
    assert brief["correlation_grade"].shape[2:] == (6,)
    assert not [name for name in brief.data_vars if name.startswith(("angles", "roughness"))]


@pytest.mark.parametrize("approximation", ["none", "vecchia"])
def test_a_quick_posterior_says_what_it_is_and_why_it_has_no_likelihood(approximation, tmp_path):
    model = mixed_model(NOISY, structure="adaptive", noise="estimate", approximation=approximation)
    fit = model.sample(seed=1, method="quick", draws=20)
    with pytest.warns(DataWarning, match=r"approximate.*fit\.model\.sample\(\).*no `log_likelihood`"):
        data = fit.to_arviz(brief=True)
    fit.save(tmp_path / "fit.nc")
    for each in (data, az.from_netcdf(tmp_path / "fit.nc")):
        assert not hasattr(each, "log_likelihood")
        assert each.posterior.attrs["inference_method"] == "quick"
        assert "kfold" in each.posterior.attrs["left_out"]
    assert data.posterior["length_scale"].dims == ("chain", "draw", "input")
