"""Run sheets: real units, balance, and the way into a model."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import bayesqq as qq
from bayesqq.designs import _annealing, clustered_sliced_lhd, run_sheet

RANGES = {"time": (60, 600), "dose": (-1e-6, 3e-6)}
LEVELS = {"catalyst": ["Pd", "Ni", "Cu"], "line": [20, 10]}


def sheet(**options):
    defaults = {"quantitative": RANGES, "qualitative": LEVELS, "runs": 24, "optimize": False, "seed": 1}
    return run_sheet(**defaults | options)


@pytest.mark.parametrize("design", ["clustered", "sliced", "identical", "factorial", "coupled"])
def test_a_sheet_is_balanced_in_range_and_empty(design):
    table = sheet(design=design)
    assert list(table.columns) == ["time", "dose", "catalyst", "line", "y"]
    assert table["y"].isna().all() and table["y"].dtype == float
    assert table.groupby(list(LEVELS), observed=False).size().tolist() == [4] * 6
    assert all(table[name].between(*pair).all() for name, pair in RANGES.items())
    assert {name: list(table[name].cat.categories) for name in LEVELS} == LEVELS
    pd.testing.assert_frame_equal(table, sheet(design=design))


def test_each_level_combination_gets_one_slice():
    table = sheet()
    points = clustered_sliced_lhd(4, 2, 6, optimize=False, seed=1)
    np.testing.assert_allclose(table["time"], 60 + 540 * points[:, 0], atol=0.05 + 1e-9)
    assert table.groupby(list(LEVELS), observed=True).ngroup().tolist() == np.repeat(range(6), 4).tolist()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(start=st.floats(-1e3, 1e3), power=st.floats(-15, 15), runs=st.integers(1, 200))
def test_rounding_keeps_the_hypercube_latin_at_any_scale(start, power, runs):
    lower, width = start * 10**power, 10**power
    x = run_sheet({"x": (lower, lower + width)}, runs=runs, seed=0)["x"]
    assert sorted(np.floor((x - lower) / width * runs)) == list(range(runs))


def test_a_fraction_serves_when_runs_are_few():
    levels = {name: ["low", "mid", "high"] for name in "abcd"}
    with pytest.raises(qq.InputError, match=r'Use 81 runs, or .* "factorial"'):
        sheet(qualitative=levels, runs=9)
    table = sheet(qualitative=levels, runs=9, design="factorial")
    assert (pd.crosstab(table["a"], table["d"]) == 1).all(axis=None)


def strata(values, name):
    lower, upper = RANGES[name]
    return sorted(np.floor((values - lower) / (upper - lower) * len(values)))


def test_a_coupled_sheet_is_latin_at_every_level():
    levels = {name: ["low", "mid", "high"] for name in "abcde"}
    table = sheet(qualitative=levels, runs=27, design="coupled")
    for factor, name in product(levels, RANGES):
        assert [strata(x, name) for _, x in table.groupby(factor, observed=False)[name]] == [list(range(9))] * 3


@pytest.mark.parametrize("design", ["clustered", "sliced"])
def test_a_dict_gives_each_level_combination_its_own_runs(design):
    runs = dict(zip(product(["Cu", "Pd", "Ni"], [10, 20]), [7, 1, 4, 12, 2, 5], strict=True))
    groups = sheet(runs=runs, design=design).groupby(list(LEVELS), observed=False)
    assert {key: strata(x, "time") for key, x in groups["time"]} == {key: list(range(n)) for key, n in runs.items()}
    table = sheet(qualitative={"mesh": ["coarse", "fine"]}, runs={"fine": 3, "coarse": 8}, design=design)
    assert table["mesh"].tolist() == ["coarse"] * 8 + ["fine"] * 3


@pytest.mark.parametrize("design", ["clustered", "identical", "factorial", "coupled"])
def test_the_criterion_reaches_the_search(design, monkeypatch):
    monkeypatch.setattr(_annealing, "_STEPS", 200)
    options = {"quantitative": dict.fromkeys("abcd", (0, 1)), "qualitative": None, "design": design, "optimize": True}
    uniform, spread = (sheet(criterion=name, **options)[list("abcd")] for name in ("discrepancy", "maximin"))
    assert pdist(spread).min() > pdist(uniform).min()
    assert qmc.discrepancy(uniform) < qmc.discrepancy(spread)


def test_integer_inputs_take_each_value_equally_often():
    table = sheet(quantitative={"time": (60, 600), "stages": (-1, 4)}, integer="stages")
    assert table["stages"].dtype == np.int64
    assert table["stages"].value_counts().to_dict() == dict.fromkeys(range(-1, 5), 4)
    assert table["time"].dtype == float


def test_repeated_runs_are_reported():
    with pytest.warns(qq.DataWarning, match="4 of the 6 runs"):
        run_sheet({"stages": (1, 2)}, runs=6, integer=["stages"], seed=0)


def test_several_responses():
    assert list(sheet(response=["yield", "cost"]).columns[-2:]) == ["yield", "cost"]


def test_a_model_reads_the_filled_sheet():
    table = sheet()
    table["y"] = np.sin(table["time"] / 100) + table["line"].astype(float)
    stated = qq.Model(table, response="y", qualitative=list(LEVELS), quantitative=list(RANGES))
    options = qq.Model(table, response="y")._options
    assert (options.qualitative, options.quantitative) == (list(LEVELS), list(RANGES))
    assert options == stated._options


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"runs": 25}, "24 or 30"),
        ({"runs": 0}, "runs"),
        ({"runs": {("Pd", 20): 3}}, r"no number for \('Pd', 10\)"),
        ({"runs": {"A": 3, "B": 0}, "qualitative": {"z": ["A", "B"]}}, r"runs\['B'\] must be a whole"),
        ({"runs": {"A": 3, "B": 2, "C": 1}, "qualitative": {"z": ["A", "B"]}}, "the key 'C'"),
        ({"runs": {"A": 3}, "design": "identical"}, 'design="clustered" or "sliced"'),
        ({"runs": 8, "design": "coupled"}, "has one is 12"),
        ({"criterion": "maxmin"}, "Did you mean 'maximin'"),
        ({"design": "clusterd"}, "Did you mean 'clustered'"),
        ({"quantitative": {}}, "at least one quantitative"),
        ({"quantitative": ["time"]}, "quantitative must be a dict"),
        ({"quantitative": {"time": (600, 60)}}, "upper end of the range of 'time'"),
        ({"quantitative": {"time": (np.nan, 60)}}, "lower end of the range of 'time'"),
        ({"quantitative": {"time": (1, 2, 3)}}, "range of 'time'"),
        ({"quantitative": {3: (1, 2)}}, "names must be text"),
        ({"qualitative": {"line": "AB"}}, "levels of 'line'"),
        ({"qualitative": {"line": {"A", "B"}}}, "levels of 'line'"),
        ({"qualitative": {"line": ["A"]}}, "at least two"),
        ({"qualitative": {"line": ["A", None]}}, "None cannot be a level"),
        ({"qualitative": {"line": [1, "1"]}}, "listed 2 times"),
        ({"qualitative": {"line": [1, 1.0]}}, "listed 2 times"),
        ({"response": "time"}, "'time' is used twice"),
        ({"integer": "catalyst"}, "integer cannot be 'catalyst'"),
        ({"integer": "dose"}, "fewer than two whole numbers"),
    ],
)
def test_faults_are_named(fault, message):
    with pytest.raises(qq.InputError, match=message):
        sheet(**fault)
