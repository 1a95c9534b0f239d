"""The mean's derivatives, against differences of `predict`."""

import numpy as np
import pandas as pd
import pytest
from tables import CASES, NOISY, mixed_model, mixed_table, surface

import bayesqq as qq

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the data")

# Some rows lie past the runs, where a warp goes on straight.
NEW = mixed_table(8, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 1.15 * t["w"]).set_axis(list("abcdefgh"))
KERNELS = ["gaussian", "matern52", "matern32", "exponential", qq.PowerExponential(0.7), qq.PowerExponential()]
TRANSFORMS = [{"transform": name} for name in ("none", "log", "power", "skew")]
TRANSFORMS += [{"transform": "power", "limits": (1, 5.1)}, {"transform": "none", "limits": (1, 5.1)}]
MODELS = {f"warped {kernel}": {"structure": "adaptive", "kernel": kernel} for kernel in KERNELS}
MODELS |= {str(options): {"table": mixed_table(12), "correlation": "EC", **options} for options in TRANSFORMS}
MODELS |= {name: CASES[name] for name in ("additive", "independent", "trend", "no trend", "conjugate", "normalize")}
MODELS |= {name: CASES[name] for name in ("crossed power", "power and skew", "adaptive with logarithms")}
MODELS["splines"] = {"table": NOISY, "noise": "estimate", "mean": "1 + bs(x, df=4) + w:kind", "log": ["x"]}


def assert_is_the_slope(fit, new, step=1e-5):
    """A difference has an error of the mean's rounding, at most 1e-10 with this jitter, over the step."""
    found = fit.gradient(new)
    for name in found:
        above, below = (fit.predict(new.assign(**{name: new[name] + side * step}))["mean"] for side in (1, -1))
        expected = (above - below) / (2 * step)
        pd.testing.assert_index_equal(found.index, expected.index)
        assert found[name].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("case", MODELS)
def test_the_gradient_is_the_slope_of_the_predicted_mean(case):
    fit = mixed_model(**MODELS[case], jitter=1e-5).sample(seed=1, method="quick", draws=4)
    assert list(fit.gradient(NEW)) == ["x", "w"]
    assert_is_the_slope(fit, NEW)


@pytest.mark.parametrize("columns", [["x"], ["x", "kind"], ["x", "w"]])
def test_so_it_is_with_few_columns_which_several_components_then_share(columns):
    table = mixed_table().assign(y=lambda t: np.sin(t["x"] / 3))[[*columns, "y"]]
    assert_is_the_slope(qq.fit(table, "y", jitter=1e-5, seed=1), NEW)


def test_so_it_is_cell_by_cell_in_a_very_large_fit(monkeypatch):
    monkeypatch.setattr("bayesqq._predict.emulator.EXACT_POINTS", 50)
    for name, value in {"_CELL": 30, "_NEAR": 50, "_SPREAD": 10}.items():
        monkeypatch.setattr(f"bayesqq._predict.local.{name}", value)
    fit = qq.fit(surface(120, noise=0.05), "y", noise="estimate", approximation="vecchia", seed=1)
    assert fit._analysis.emulator.is_local
    assert_is_the_slope(fit, surface(9, seed=2))


def test_it_is_near_the_true_slope_even_at_the_runs_and_on_the_bounds():
    table = surface(40)
    fit = qq.fit(table, "y", mean="1 + sqrt(v)", bounds={"v": (0, 1)}, seed=1)
    assert fit.gradient(table)["u"].to_numpy() == pytest.approx(-3.5 * np.sin(3.5 * table["u"]), abs=0.05)
    assert np.isfinite(fit.gradient(table.assign(v=0.0))).all(axis=None)


def test_no_rows_and_no_inputs():
    assert mixed_model().map(seed=1, starts=1).gradient(NEW[:0]).shape == (0, 2)
    with pytest.raises(qq.InputError, match="no quantitative input"):
        mixed_model(**CASES["no inputs"]).map(seed=1, starts=1).gradient(NEW)
