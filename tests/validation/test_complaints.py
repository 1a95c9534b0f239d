"""Uneven noise, inputs that change together, tables too small to check, and what the printout claims."""

import re

import numpy as np
import pandas as pd
import pytest
from tables import share_margin, surface

import bayesqq as qq
from bayesqq._validation import checks


def uneven(rows, seed, sd):
    table = surface(rows, seed)
    return table.assign(y=table["y"] + sd(table) * np.random.default_rng([seed, 1]).standard_normal(rows))


@pytest.mark.parametrize(
    ("name", "sd"),
    [("u", lambda t: 0.5 * np.exp(-4 * t["u"])), ("v", lambda t: 0.02 + 0.4 * np.sin(np.pi * t["v"]) ** 6)],
    ids=["falling", "humped"],
)
def test_noise_along_an_input_is_named_and_then_fitted(name, sd):
    train, test = uneven(150, 0, sd), uneven(3000, 1, sd)
    even, varying = (
        qq.fit(train, "y", noise=noise, draws=16, seed=1) for noise in ("estimate", qq.EstimatedNoise(by=name))
    )
    assert f"qq.EstimatedNoise(by='{name}')" in even.diagnostics() and "changes along" not in varying.diagnostics()
    assert f"changing along {name}" in repr(varying)
    noisiest, calmest = test[sd(test) > sd(test).quantile(0.8)], test[sd(test) < sd(test).quantile(0.2)]
    assert even.score(noisiest)["coverage"] < 0.8 < 0.88 < varying.score(noisiest)["coverage"]
    assert np.median(varying.predict(calmest, noise=True)["sd"] / sd(calmest)) == pytest.approx(1.2, abs=0.6)


def test_new_runs_draws_have_the_noise_of_their_place():
    train = uneven(60, 0, lambda t: 0.02 + 0.4 * t["u"] ** 2)
    fit = qq.Model(train, "y", noise=qq.EstimatedNoise(by="u")).map(seed=1)
    new = pd.DataFrame({"u": [0.1, 0.9], "v": 0.5, "tool": "saw"})
    predicted, draws = fit.predict(new, 0.5, noise=True), fit.predict_draws(new, draws=4000, noise=True, seed=1)
    inside = (draws > predicted["lower"].to_numpy()) & (draws < predicted["upper"].to_numpy())
    assert inside.mean("draw").to_numpy() == pytest.approx(0.5, abs=share_margin(4000))
    assert predicted["sd"][1] > 3 * predicted["sd"][0]
    assert np.isfinite(fit.model.sample_prior(new, draws=20, seed=1)["prior_predictive"]).all()


def test_replicates_are_pooled_by_factors_alone():
    with pytest.raises(qq.InputError, match=r"`by`.*'u'"):
        qq.Model(pd.concat([surface(9, noise=0.1), surface(9)]), "y", noise=qq.Replicates(by="u"))


@pytest.mark.parametrize(
    "twin",
    [lambda u: u, lambda u: 5 - 3 * u + 0.02 * np.sin(99 * u), lambda u: np.exp(4 * u)],
    ids=["same", "near", "bent"],
)
@pytest.mark.filterwarnings("ignore:Found the rule")  # for the exact twin
def test_inputs_that_change_together_are_named(twin):
    table = surface(24).assign(speed=lambda t: twin(t["u"]))
    fit = qq.fit(table, "y", quantitative=["u", "v", "speed"], seed=1)
    assert "cannot tell 'u', 'speed' apart" in fit.diagnostics()


def test_an_input_that_a_factor_sets_is_named():
    table = surface(24).assign(teeth=lambda t: t["tool"].map({"drill": 2.0, "mill": 4.0, "saw": 60.0}))
    assert "cannot tell 'tool', 'teeth' apart" in qq.fit(table, "y", seed=1).diagnostics()


@pytest.mark.thorough
def test_the_noisiest_runs_are_not_taken_for_gross_errors():
    table = uneven(300, 0, lambda t: 0.01 + 0.5 * t["v"] ** 4)
    assert qq.fit(table, "y", noise="estimate", draws=16, seed=1).outliers().empty
    table.loc[5, "y"] *= 10
    assert qq.fit(table, "y", noise="estimate", draws=16, seed=1).outliers().index.tolist() == [5]


def test_chance_in_a_small_design_is_not_named():
    models = [qq.Model(pd.DataFrame(np.random.default_rng(k).random((5, 7))).add_prefix("c"), "c0") for k in range(50)]
    assert sum(bool(checks.design_checks(model._problem)) for model in models) <= 3  # of which 0.5 are expected


@pytest.mark.parametrize("rows", [3, 4])
def test_a_few_runs_say_why_there_is_no_check_and_claim_nothing(rows):
    text = repr(qq.fit(surface(rows), "y", ignore="tool", seed=1))
    assert (
        f"no check on held-out runs, so the accuracy is unknown. It needs 5 distinct settings, and the table has {rows}"
        in text
    )
    assert "too few to say" in text and not re.search("interact|noisy|contradict", text)


def test_a_response_of_two_values_says_why_there_is_no_check():
    text = qq.fit(surface(40).eval("y = 1.0 * (u > 0.5)"), "y", seed=1).diagnostics()
    assert "'y' takes 2 values" in text and "contradict" not in text


def test_a_check_that_raises_says_so(monkeypatch, tmp_path):
    def fail(*_):
        raise np.linalg.LinAlgError("It is singular.")

    monkeypatch.setattr(checks, "held_out_runs", fail)
    fit = qq.fit(surface(15), "y", seed=1)
    assert "note:   There is no check on held-out runs, so the accuracy is unknown. It is singular." in repr(fit)
    fit.report(tmp_path / "report.html")
    assert "It is singular." in (tmp_path / "report.html").read_text()


def test_what_matters_is_one_set_of_figures(tmp_path):
    fit = qq.fit(surface(20, noise=0.3), "y", noise="estimate", seed=1)
    fit.report(tmp_path / "report.html")
    for name, share in fit.sensitivity()["total"].items():
        assert f"{name} {share:.0%}" in repr(fit) and f"{name} {share:.0%}" in (tmp_path / "report.html").read_text()


def test_interactions_name_the_pairs_and_no_others():
    table = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (60, 5)), columns=list("abcde"))
    text = repr(qq.fit(table.eval("y = a * c + 0.7 * b * d + 0.3 * e"), "y", seed=1))
    pairs = re.search("interactions +(.*)", text)[1].split(", ")
    assert [set(pair.split(" with ")) for pair in pairs] == [{"a", "c"}, {"b", "d"}]


def test_the_printout_leads_with_answers_and_lists_only_settings_that_say_something():
    lines = repr(qq.fit(surface(20), "y", seed=1)).splitlines()
    assert [line.split()[0] for line in lines[1:4]] == ["what", "interactions", "ok:"] and "held-out" in lines[3]
    chosen = repr(qq.fit(surface(20), "y", normalize=True, mean="1 + u", jitter=1e-9, kernel="matern52", seed=1))
    for name in ("normalize", "mean", "jitter", "kernel"):
        assert f"\n  {name} " in chosen and f"\n  {name} " not in "\n".join(lines)
