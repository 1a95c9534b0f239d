"""The defaults choose once. Loading and refitting follow the specification, and each word has one meaning."""

import pickle
import re
from functools import wraps

import numpy as np
import pandas as pd
import pytest
from tables import EVERY_PROGRAM, NOISY, SHARED_NOISE, cross_array, mixed_model, mixed_table, sweep

import bayesqq as qq
from bayesqq._plain import to_plain

COLUMNS = ["x", "w", "grade", "kind", "y"]
pytestmark = pytest.mark.usefixtures("few_folds")


def many_levels(rows):
    return mixed_table(rows, noise=0.1).assign(grade=[f"g{k % 13}" for k in range(rows)])


MODELS = {name: EVERY_PROGRAM[name] for name in ["adaptive", "adaptive with noise", "skew with repeats", "power"]} | {
    "found noise": {"table": pd.concat([NOISY, NOISY[:3].assign(y=3.0)])},
    "shared noise": SHARED_NOISE | {"transform": "power"},
    "joint": {"structure": "joint", "correlation": "EC", "table": mixed_table().query("grade != 'low' or kind != 'a'")},
    "many levels": {"structure": "adaptive", "table": many_levels(240), "noise": "estimate"},
}


@pytest.mark.parametrize("case", sweep(MODELS))
def test_changing_the_defaults_moves_no_saved_fit(case, other_defaults, tmp_path):
    fit, new = mixed_model(**MODELS[case]).sample(seed=1, method="quick", draws=4), MODELS[case].get("table", NOISY)[:6]
    new = pd.concat([new, new.assign(x=5.0)])
    fit.save(tmp_path / "fit.nc")
    pickled, expected, code, data = (
        pickle.dumps(fit),
        fit.predict(new, noise=True),
        fit.model.stan_code(),
        fit.model.stan_data(),
    )
    other_defaults()
    with pytest.raises((AssertionError, qq.InputError)):  # so the change is one that matters
        np.testing.assert_equal(mixed_model(**MODELS[case]).stan_data(), data)
    for opened in (qq.load(tmp_path / "fit.nc"), pickle.loads(pickled)):
        pd.testing.assert_frame_equal(opened.predict(new, noise=True), expected, check_exact=True)
        assert opened.parameters.identical(fit.parameters) and opened.model.stan_code() == code
        np.testing.assert_equal(opened.model.stan_data(), data)


@pytest.fixture
def fitted_models(monkeypatch):
    """The descriptions of the models that are sampled from here on."""
    seen, sample = [], qq.Model.sample

    @wraps(sample)
    def recorded(model, *arguments, **keywords):
        fit = sample(model, *arguments, **keywords)
        seen.append(dict(re.findall(r"^  (\w+) +(.*)", repr(fit.model), re.MULTILINE)))
        return fit

    monkeypatch.setattr(qq.Model, "sample", recorded)
    return seen


@pytest.mark.parametrize(
    ("table", "exact_points", "chosen"),
    [
        (many_levels(104).assign(y=lambda t: t["w"] + np.sin(t["x"] / 2 + t.index % 13)), 600, "latent with"),
        (mixed_table(40, noise=0.1), 39, "Vecchia"),
        (pd.concat([NOISY, NOISY[:1].assign(y=3.0)]), 600, "estimate"),
        (NOISY.assign(y=np.append(NOISY["y"][:-1], -0.3)), 600, "skew"),
    ],
    ids=["level form", "approximation", "noise", "transform"],
)
def test_a_fold_refits_the_same_specification(table, exact_points, chosen, fitted_models, monkeypatch):
    """In each case the defaults would choose otherwise for half of the runs."""
    monkeypatch.setattr("bayesqq._model.defaults._EXACT_POINTS", exact_points)
    fit = qq.fit(table[COLUMNS], "y", seed=1, draws=2)
    fit.kfold(2, seed=1)
    qq.compare({"fit": fit}, folds=2)
    whole, *folds = fitted_models
    assert len(folds) == 4 and chosen in str(whole)
    for fold in folds:
        assert fold["runs"] != whole["runs"] and fold | {"runs": ""} == whole | {"runs": ""}


def test_a_fold_learns_nothing_from_the_responses_that_it_holds_out():
    options = {"noise": "estimate", "transform": "power", "normalize": True, "qualitative": ["kind"]}
    changed = NOISY.assign(y=NOISY["y"].mask(NOISY.index == 0, 50.0))
    first, second = (mixed_model(table, **options).map(1, starts=1).kfold(2, seed=1) for table in (NOISY, changed))
    assert first.loc[0, "mean"] == second.loc[0, "mean"] and not first["mean"].equals(second["mean"])


def test_a_fold_that_breaks_a_cross_array_keeps_to_the_limits(monkeypatch):
    fit = mixed_model(cross_array()).map(seed=1, starts=1)
    monkeypatch.setattr("bayesqq._model.limits.DENSE_POINTS", 10)
    with pytest.raises(qq.InputError, match="the limit is 10"):
        fit.kfold(2, seed=1)


@pytest.mark.parametrize(
    "words",
    [
        {"noise": "auto", "structure": "adaptive"},
        {
            "correlation": "auto",
            "structure": "adaptive",
            "transform": "auto",
            "approximation": "auto",
            "jitter": "auto",
        },
        {"noise": "estimate", "kernel": "matern52", "priors": "flat", "correlation": "low_rank", "transform": "log"},
    ],
)
@pytest.mark.parametrize("spell", [str.title, str.upper, " {} ".format])
def test_every_spelling_of_a_word_gives_one_specification(words, spell):
    table = many_levels(40)
    plain, other = mixed_model(table, **words), mixed_model(table, **{name: spell(x) for name, x in words.items()})
    assert to_plain(other._problem.specification) == to_plain(plain._problem.specification)


def test_auto_in_any_spelling_does_not_interpolate_noisy_runs():
    table = mixed_table(70, noise=0.2)[COLUMNS]
    assert qq.fit(table, "y", noise="Auto", seed=1).predict(table)["sd"].min() > 0.05


def test_no_correlation_is_the_default_one():
    plain, other = (mixed_model(many_levels(40), structure="adaptive", correlation=x) for x in ("auto", None))
    assert to_plain(other._problem.specification) == to_plain(plain._problem.specification)


def test_a_fold_that_lacks_a_response_is_named():
    table = NOISY[["x", "y", "y2"]].assign(y2=NOISY["y2"].where(NOISY.index < 3))
    with pytest.warns(qq.DataWarning):
        model = qq.Model(table, ["y", "y2"], structure="adaptive", missing="drop")
    with pytest.raises(qq.InputError, match="'y2' has no runs"):
        model._refit("map", {}, model._problem.runs.table[3:], 1)


def test_changing_an_option_afterwards_changes_no_model():
    by = ["kind"]
    model = mixed_model(NOISY, noise=qq.EstimatedNoise(by=by))
    by[0] = "grade"
    assert "estimate, by kind" in repr(model._variant(kernel="matern32"))
