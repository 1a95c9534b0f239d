"""The search for the best setting, against brute force and against a general optimiser on `predict`."""

import io
import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from tables import GRADES, mixed_model, mixed_table

import bayesqq as qq

TOLERANCE = 1e-5  # of the response's sd: ten times that at which a descent stops


def grid(**columns):
    return pd.DataFrame(itertools.product(*columns.values()), columns=list(columns))


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("options", [{"structure": "adaptive"}, {"structure": "joint", "transform": "log"}])
def test_neither_a_fine_grid_nor_polishing_by_hand_beats_the_optimum(options, maximize):
    table, sign = mixed_table(32).query("not (grade == 'low' and kind == 'b')"), 1 - 2 * maximize
    fit = mixed_model(table, **options, bounds={"x": (0, 10), "w": (-1, 1)}).sample(seed=1, method="quick", draws=16)
    best = fit.optimum(maximize=maximize)
    settings = grid(x=np.linspace(0, 10, 21), w=np.linspace(-1, 1, 21), grade=GRADES, kind=["a", "b"])
    if options["structure"] == "joint":
        settings = settings.query("not (grade == 'low' and kind == 'b')")
    costs = sign * fit.predict(settings)["mean"]

    def cost(x):
        return sign * fit.predict(best.setting | {"x": x[0], "w": x[1]})["mean"].item()

    by_hand = minimize(cost, [best.setting["x"], best.setting["w"]], bounds=[(0, 10), (-1, 1)]).fun
    assert sign * best.prediction["mean"].item() <= min(costs.min(), by_hand) + TOLERANCE * table["y"].std()


def test_whole_numbers_beside_a_continuous_input():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"n": rng.integers(1, 400, 40), "m": rng.integers(0, 4, 40), "x": rng.random(40)})
    table["y"] = (table["n"] / 200 - table["x"] - 0.5) ** 2 + (table["x"] - 0.3 * table["m"] + 0.1) ** 2
    table["y"] += 0.2 * (table["m"] - 1.6) ** 2
    fit = qq.Model(table, "y", quantitative=["n", "m", "x"], jitter=1e-6).map(seed=1)
    best, ends = fit.optimum(), table.agg(["min", "max"])
    settings = grid(n=range(int(ends["n"].iloc[0]), int(ends["n"].iloc[1])), m=range(4), x=np.linspace(*ends["x"], 60))
    assert isinstance(best.setting["n"], int) and best.setting["m"] == 2
    assert best.prediction["mean"].item() <= fit.predict(settings)["mean"].min() + TOLERANCE * table["y"].std()


def test_a_narrow_peak_at_a_run_is_found_among_many_inputs():
    table = pd.DataFrame(np.random.default_rng(0).random((30, 12))).add_prefix("x").assign(y=np.arange(30.0))
    fit = qq.Model(table, "y").mle(seed=1, fixed={"roughness": dict.fromkeys(table.columns[:-1], 300)})
    assert fit.optimum(maximize=True).prediction["mean"].item() == pytest.approx(29, abs=1e-4)


def test_long_calls_show_progress_in_a_terminal_alone(monkeypatch, capsys):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    fit = mixed_model().sample(seed=1, method="quick", draws=4)
    monkeypatch.setattr("bayesqq._parallel._DELAY", 0)
    calls = [lambda: fit.predict(mixed_table()), fit.optimum, fit.sensitivity, fit.suggest]
    for call in calls:
        call()
    assert not capsys.readouterr().err
    for call in calls:
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        call()
        assert "step" in terminal.getvalue()
