"""Splines in the trend."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import bayesqq as qq

pytestmark = pytest.mark.usefixtures("few_folds")

X = np.linspace(200, 800, 25)
NEW = pd.DataFrame({"x": [50, 333.3, 777, 1000]})
KNOTS, HEIGHTS = [200, 400, 600, 800], [1, 3, -2, 1]


def natural(x):
    curve, inside = CubicSpline(KNOTS, HEIGHTS, bc_type="natural"), np.clip(x, 200, 800)
    return curve(inside) + curve(inside, 1) * (x - inside)


CURVES = {
    "cr(x, df=4)": natural,
    "0 + cr(x, df=4)": natural,
    "cs(x, knots=[400, 600])": natural,
    "cr(x, df=3, constraints='center')": natural,
    "cr(x, df=4, extrapolation='clip')": lambda x: natural(np.clip(x, 200, 800)),
    "cc(x, df=3, lower_bound=200, upper_bound=800)": CubicSpline(KNOTS, HEIGHTS, bc_type="periodic"),
    "bs(x, knots=(400, 600))": CubicSpline(KNOTS, HEIGHTS, bc_type="clamped"),
}


@pytest.mark.parametrize("mean", CURVES)
def test_a_spline_recovers_its_own_curve_past_the_runs_and_after_saving(mean, tmp_path):
    runs = pd.DataFrame({"x": X, "y": CURVES[mean](X) + 1e-5 * np.cos(X)})
    qq.Model(runs, "y", mean=mean).map(seed=1).save(tmp_path / "fit.nc")
    with pytest.warns(qq.DataWarning, match="outside the data"):
        predicted = qq.load(tmp_path / "fit.nc").predict(NEW)["mean"].to_numpy()
    assert predicted == pytest.approx(CURVES[mean](NEW["x"].to_numpy()), abs=0.01)


@pytest.mark.parametrize("mean", ["cr(x, knots=[x])", "cr(x, df='4')", "cr(x, constraints='a`x`b')", "cc(x, df=1000)"])
def test_a_splines_settings_are_only_small_numbers_and_plain_words(mean):
    with pytest.raises(qq.InputError, match=r"mean cannot use|not a formula"):
        qq.Model({"x": X, "y": np.cos(X)}, "y", mean=mean)
