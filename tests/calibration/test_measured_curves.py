"""A measured curve as the field data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesqq as qq

T, NOISE, CURVE = np.linspace(0, 1, 40), 0.1, qq.Curve("y_*")
SHAPES = np.column_stack([np.sin(3 * T), T**2])
PRIORS = dict.fromkeys("ab", stats.norm(0.5, 0.15))


def with_curves(table, values):
    return table.join(pd.DataFrame(values).add_prefix("y_"))


DESIGN = pd.DataFrame(stats.qmc.LatinHypercube(3, rng=0).random(20), columns=["a", "b", "load"])
RUNS = with_curves(DESIGN, DESIGN[["a", "b"]].to_numpy() @ SHAPES.T + np.outer(DESIGN["load"], T**2))
LOADS = pd.DataFrame({"load": [0.2, 0.7]})
REAL = SHAPES @ [0.4, 0.7] + np.outer(LOADS["load"], T**2)
MEASURED = REAL + np.random.default_rng(1).normal(0, NOISE, REAL.shape)
FIELD = with_curves(LOADS, MEASURED)


@pytest.mark.slow
def test_a_linear_simulator_has_the_posterior_of_a_regression(tmp_path):
    tuned = qq.calibrate(RUNS, FIELD, CURVE, parameters=PRIORS, discrepancy=False, noise_sd=NOISE, seed=1)
    design, y = np.vstack([SHAPES, SHAPES]), (MEASURED - np.outer(LOADS["load"], T**2)).ravel()
    covariance = np.linalg.inv(design.T @ design / NOISE**2 + np.eye(2) / 0.15**2)
    mean, sd = covariance @ (design.T @ y / NOISE**2 + 0.5 / 0.15**2), np.sqrt(covariance.diagonal())
    found, predicted = tuned.summary().loc[["a", "b"]], tuned.predict(LOADS[:1])
    assert (np.abs(found["mean"] - mean) < 0.2 * sd).all() and found["sd"].to_numpy() == pytest.approx(sd, rel=0.15)
    spread = np.sqrt(np.diag(SHAPES @ covariance @ SHAPES.T))
    assert predicted["mean"].to_numpy() == pytest.approx(SHAPES @ mean + 0.2 * T**2, abs=0.3 * spread.max())
    assert predicted["sd"].to_numpy() == pytest.approx(spread, rel=0.25, abs=1e-6)
    assert tuned.predict(LOADS[:1], noise=True)["sd"].to_numpy() == pytest.approx(np.hypot(spread, NOISE), rel=0.02)
    tuned.save(tmp_path / "tuned.nc")
    for other in (qq.load(tmp_path / "tuned.nc"), pickle.loads(pickle.dumps(tuned))):
        assert other.predict().equals(tuned.predict())
        assert other.emulator.predict(DESIGN).equals(tuned.emulator.predict(DESIGN))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The measurements cannot tell")  # the bias can stand in for a parameter
def test_the_noise_is_told_from_a_bias_that_no_run_has():
    bias = 0.3 * np.cos(12 * T)
    tuned = qq.calibrate(RUNS, with_curves(LOADS, MEASURED + bias), CURVE, parameters=PRIORS, seed=1, draws=100)
    predicted, real = tuned.predict(), (REAL + bias).T.ravel()
    assert float(tuned.parameters["noise_sd"].mean()) == pytest.approx(NOISE, rel=0.35)
    assert predicted.index.names == ["response", "load"]
    assert ((predicted["lower"] < real) & (real < predicted["upper"])).mean() > 0.9
    assert qq.plots.discrepancy(tuned).lines[0].get_xdata() == pytest.approx(np.arange(40))


@pytest.mark.parametrize(
    ("field", "options", "words"),
    [
        (FIELD.drop(columns="y_7"), {}, "In the field: .*no column 'y_7'"),
        (FIELD.assign(y_7=[1, np.nan]), {}, "In the field: The curve in row 1 has a gap, at 'y_7'"),
        (FIELD, {"noise_sd": {"y_1": 0.1}}, "one noise_sd"),
        (FIELD, {"transform": "skew"}, "transform='none'"),
    ],
)
def test_a_field_that_does_not_suit_is_refused_before_any_fit(field, options, words):
    with pytest.raises(qq.InputError, match=words):
        qq.calibrate(RUNS, field, CURVE, parameters=PRIORS, **options)
