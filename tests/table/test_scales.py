"""Inputs that span decades, and lone far values."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import assert_same_density, rmse, surface

import bayesqq as qq
from bayesqq._table import are_far, spans_decades
from bayesqq.sklearn import MixedGPRegressor

PLAIN, BOUNDS = surface(36), {"u": (1e-3, 100)}


def in_decades(table):
    return table.assign(u=10 ** (5 * table["u"] - 3))


@pytest.fixture(scope="module")
def fit():
    return qq.fit(in_decades(PLAIN), "y", bounds=BOUNDS, seed=1)


@pytest.mark.parametrize("structure", ["product", "adaptive"])
def test_the_model_is_that_of_the_logarithms(structure):
    model = qq.Model(in_decades(PLAIN), "y", log="u", structure=structure)
    assert_same_density(model, qq.Model(PLAIN, "y", structure=structure), 1e-9)


def test_the_one_call_takes_the_logarithm_by_itself_and_says_so(fit, tmp_path):
    test = in_decades(surface(100, 1))
    assert "u (0.001 to 100, by its logarithm)" in repr(fit) and "note" not in fit.diagnostics()
    assert rmse(fit, test) < 0.01
    fit.save(tmp_path / "fit.nc")
    assert qq.load(tmp_path / "fit.nc").predict(test).equals(fit.predict(test))
    assert np.sqrt(((fit.kfold(3, seed=1)["mean"] - PLAIN["y"]) ** 2).mean()) < 0.1


def test_a_fit_that_does_not_is_told_to():
    for fit in (qq.Model(in_decades(PLAIN), "y").map(seed=1), qq.fit(in_decades(PLAIN), "y", log=[], seed=1)):
        assert "logarithm)" not in repr(fit) and "Try log=['u']" in fit.diagnostics()


def test_answers_follow_the_scale(fit):
    effect = fit.effects("u", seed=1)["mean"]
    place = (np.log10(effect.index.to_numpy()) + 3) / 5
    assert np.diff(place) == pytest.approx(np.diff(place).mean())
    assert effect.to_numpy() == pytest.approx(np.cos(3.5 * place) - np.sin(3.5) / 3.5, abs=0.03)
    assert np.log10(fit.optimum().setting["u"]) == pytest.approx(5 * np.pi / 3.5 - 3, abs=0.1)
    assert (fit.suggest(8, seed=1)["u"] < 0.3).sum() >= 2


def test_plots_follow_the_scale(fit):
    assert np.ravel(qq.plots.prediction(fit, "u"))[0].get_xscale() == "log"
    assert np.ravel(qq.plots.effects(fit, "u"))[0].get_xscale() == "log"
    panel = np.ravel(qq.plots.contour(fit, "v", "u"))[0]
    assert (panel.get_xscale(), panel.get_yscale()) == ("linear", "log")


def test_a_whole_input_stays_whole():
    cycles = np.unique(np.geomspace(1, 10_000, 25).astype(int))
    best = qq.fit({"cycles": cycles, "y": np.log(cycles / 7) ** 2}, "y", seed=1).optimum()
    assert best.setting["cycles"] == 7


def test_the_estimator_takes_a_position():
    table = in_decades(PLAIN)
    estimator = MixedGPRegressor(log=[0], random_state=0).fit(table.drop(columns="y"), table["y"])
    assert "by its logarithm" in repr(estimator.fit_.model)


def test_a_logarithm_that_was_not_asked_for_stops_no_program(fit):
    new = {"v": 0.5, "tool": "saw"}
    with pytest.warns(qq.DataWarning, match="outside the data"):
        expected = fit.predict(new | {"u": 1e-3 / 10})
    with pytest.warns(qq.DataWarning, match=r"row 0: 0 has no logarithm.*taken as 0.0001"):
        assert fit.predict(new | {"u": 0}).equals(expected)
    assert fit.optimum(within={"u": (0, 1)}).setting["u"] == pytest.approx(1)
    assert fit.optimum(maximize=True, within={"u": (0, 1)}).setting["u"] < 0.002


def test_decades_with_a_zero_are_named():
    table = in_decades(PLAIN).assign(u=lambda t: t["u"].mask(t.index == 4, 0))
    assert "small positive value for zero" in qq.fit(table, "y", quantitative=["u", "v"], seed=1).diagnostics()


def test_what_has_no_logarithm_is_refused():
    fit = qq.Model(in_decades(PLAIN), "y", log="u").map(seed=1, starts=1)
    with pytest.raises(qq.InputError, match="Column 'u', row 0: 0 has no logarithm"):
        fit.predict({"u": 0, "v": 0.5, "tool": "saw"})
    with pytest.raises(qq.InputError, match=r"within.*no logarithm"):
        fit.optimum(within={"u": 0})
    with pytest.raises(qq.InputError, match="Column 'u', row 4: -1 has no logarithm"):
        qq.Model(PLAIN.assign(u=PLAIN["u"].mask(PLAIN.index == 4, -1)), "y", log=["u"])
    with pytest.raises(qq.InputError, match=r"bounds\['u'\] must be positive"):
        qq.Model(PLAIN, "y", log=["u"], bounds={"u": (0, 1)})
    with pytest.raises(qq.InputError, match=r"log.*'tool'"):
        qq.Model(PLAIN, "y", log=["tool"])


@given(st.integers(0, 2**31), st.integers(20, 300), st.floats(1e-6, 1e6))
def test_the_spread_of_the_values_decides_and_not_their_unit(seed, rows, unit):
    even = (np.arange(rows) + np.random.default_rng(seed).random(rows)) / rows
    assert spans_decades(unit * 10 ** (4 * even)) and not spans_decades(unit * even)
    assert not are_far(unit * even).any()
    for far in ([-40], [60, 900]):
        assert np.flatnonzero(are_far(unit * np.r_[far, even])).tolist() == list(range(len(far)))


@pytest.mark.parametrize("value", [450.0, -80.0])
def test_a_lone_far_value_is_named_and_is_no_reason_for_a_logarithm(value):
    table = PLAIN.assign(v=PLAIN["v"].mask(PLAIN.index == 9, value))
    with pytest.warns(qq.DataWarning, match=f"Column 'v', row 9: {value:g} is far from the other values"):
        assert "logarithm" not in repr(qq.Model(table, "y", log="auto"))


@pytest.mark.parametrize("values", [PLAIN["v"], np.resize([0.1, 0.5], len(PLAIN))], ids=["spread", "two values"])
def test_a_slip_of_units_in_two_rows_is_named(values):
    table = PLAIN.assign(v=values * np.where(PLAIN.index.isin([4, 9]), 10_000, 1))
    with pytest.warns(qq.DataWarning, match=r"Column 'v', row 4.*row 9.*is far from the other values"):
        assert "logarithm" not in repr(qq.Model(table, "y", log="auto"))


def test_a_far_descriptor_is_named():
    table = PLAIN.assign(tool=np.resize(list("abcdef"), len(PLAIN)))
    sizes = pd.DataFrame({"size": [1.2, 1.4, 1.1, 1.6, 1.3, 1.5]}, list("abcdef"))
    with warnings.catch_warnings(action="error"):
        qq.Model(table, "y", correlation={"tool": sizes})
    with pytest.warns(qq.DataWarning, match="Descriptor 'size' of 'tool', level 'd': 160 is far"):
        qq.Model(table, "y", correlation={"tool": sizes.replace(1.6, 160)})
