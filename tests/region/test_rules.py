"""Rules, their parser and their sampler, against plain arithmetic and known distributions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesqq as qq
from bayesqq._region.rules import parse_rules
from bayesqq.designs._in_region import region_box

NAMES = ["a", "a b", "T (°C)", "2"]


@pytest.mark.parametrize(
    ("text", "gap"),
    [
        ("a + a b = 3", lambda a, b, t, n: a + b - 3),
        ("2 * `2` ≥ t (°c)^2 / a", lambda a, b, t, n: t**2 / a - 2 * n),
        ("-sqrt(a b) + max(a, 1e-1) < abs(T (°C) - 1)", lambda a, b, t, n: -(b**0.5) + np.maximum(a, 0.1) - abs(t - 1)),
    ],
)
def test_a_rule_means_its_arithmetic(text, gap):
    values = np.random.default_rng(0).random((20, 4))
    (rule,) = parse_rules([text], NAMES)
    assert rule.gap(values) == pytest.approx(gap(*values.T))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').mkdir('made') <= a", "cannot be read"),
        ("a.real <= 1", "cannot be read"),
        ("a <= 1 # and more", "cannot be read"),
        ("a != 1", "cannot be read"),
        ("a" + " + a" * 4000 + " <= 1", "cannot be read"),
        ("a * a == 1", "not linear"),
        ("aa <= 1", "Did you mean 'a'"),
        ("z <= 1", "the factor 'z'"),
        ("1 <= 2", "names no input"),
    ],
    ids=range(9),
)
def test_a_bad_rule_is_refused_and_nothing_in_it_runs(text, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(qq.InputError, match=message):
        parse_rules([text], NAMES, ["z"])
    assert not list(tmp_path.iterdir())


def test_an_empty_input_adds_nothing_to_a_sum_and_waives_a_rule_of_its_own():
    gaps = [rule.gap(np.array([[3, np.nan]])).item() for rule in parse_rules(["a + 2 * b <= 1", "b >= a"], ["a", "b"])]
    assert gaps[0] == 2 and np.isnan(gaps[1])


@pytest.mark.parametrize("parts", [3, 8])
def test_a_sample_of_a_simplex_is_uniform(parts):
    names = [f"x{k}" for k in range(parts)]
    box = region_box(qq.Region([" + ".join(names) + " == 1"]), dict.fromkeys(names, (0, 1)), {}, [])
    table = box.table(box.sample(1024, np.random.default_rng(0)))
    assert table.sum(axis=1).to_numpy() == pytest.approx(1)
    assert min(stats.kstest(table[name], stats.beta(1, parts - 1).cdf).pvalue for name in names) > 1e-4


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["discrepancy", "maximin"]), st.booleans())
def test_a_run_sheet_keeps_to_its_region(seed, criterion, is_whole):
    region = qq.Region(
        ["a + b + dose == 100", "a * b <= 1800"], {"step": [1, 2.5, 4]}, {"dose": {"z": "yes"}, "kind": {"z": "yes"}}
    )
    ranges = {"a": (0, 100), "b": (0, 100), "dose": (5, 20), "step": (0, 5)}
    options = {"criterion": criterion, "integer": ["a", "b", "dose"] * is_whole, "region": region, "seed": seed}
    sheet = qq.designs.run_sheet(ranges, {"z": ["no", "yes"], "kind": ["p", "q"]}, runs=12, **options)
    assert sheet[["a", "b", "dose"]].sum(axis=1).to_numpy() == pytest.approx(100, abs=1e-8)
    assert (sheet["a"] * sheet["b"] <= 1800).all() and set(sheet["step"]) <= {1, 2.5, 4}
    assert sheet["dose"].isna().tolist() == sheet["kind"].isna().tolist() == [True] * 6 + [False] * 6
    assert not is_whole or not (sheet[["a", "b", "dose"]].fillna(0) % 1).any(axis=None)


def test_an_empty_region_names_only_the_rules_in_conflict():
    table = pd.DataFrame(np.random.default_rng(0).random((12, 4)), columns=list("abcy"))
    with pytest.warns(qq.DataWarning), pytest.raises(qq.InputError, match="region is empty") as error:
        qq.Model(table, "y", region=qq.Region(["a + b <= 0.5", "c <= 0.9", "a * b >= 0.2"]))
    assert "'a + b <= 0.5' and 'a * b >= 0.2'" in str(error.value) and "c <=" not in str(error.value)
