"""The examples, against their papers' tables and formulas written out point by point."""

import pickle
from functools import cache, partial
from itertools import combinations
from math import cos, exp, log, pi, sin, sqrt

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from bayesqq import InputError, examples

# The builder, and the rows of its training and test tables.
DETERMINISTIC = {
    "cosines": (examples.zhou_cosines, 24, 60),
    "quadratics": (examples.zhou_quadratics, 13, 51),
    "borehole": (examples.borehole, 216, 405),
    "huang1": (partial(examples.huang, 1), 12, 200),
    "huang4": (partial(examples.huang, 4), 64, 6400),
    "huang5": (partial(examples.huang, 5), 32, 101),
    "deng1": (partial(examples.deng, 1), 81, 2430),
    "deng2": (partial(examples.deng, 2), 144, 2160),
    "deng3": (partial(examples.deng, 3), 81, 1215),
}
RANDOM = DETERMINISTIC | {"chen": (examples.chen_cosines, 3000, 150), "inventory": (examples.inventory, 100, 25)}


@cache
def example(name):
    return RANDOM[name][0](seed=1)


@pytest.mark.parametrize("name", RANDOM)
def test_tables_have_the_papers_sizes_and_follow_the_seed(name):
    build, train_rows, test_rows = RANDOM[name]
    first = example(name)
    assert (len(first.train), len(first.test)) == (train_rows, test_rows)
    for table in (first.train, first.test):
        assert list(table.columns) == [*first.quantitative, *first.qualitative, *np.atleast_1d(first.response)]
        assert all(table[column].between(*pair).all() for column, pair in first.bounds.items())
    assert first.train.equals(build(seed=1).train)
    assert not first.train.equals(build(seed=2).train)


@pytest.mark.parametrize("name", DETERMINISTIC)
def test_truth_gives_both_tables_after_pickling(name):
    copy = pickle.loads(pickle.dumps(example(name)))
    for table in (copy.train, copy.test.iloc[::-3].astype(float)):
        pd.testing.assert_series_equal(copy.truth(table), table["y"])


@pytest.mark.parametrize("name", ["borehole", "deng1", "deng2", "deng3"])
def test_factors_are_orthogonal_and_inputs_latin(name):
    for table in (example(name).train, example(name).test):
        for pair in combinations(example(name).qualitative, 2):
            assert table.groupby(list(pair), observed=False).size().nunique() == 1
        for column, (lower, upper) in example(name).bounds.items():
            assert sorted((table[column] - lower) / (upper - lower) * len(table) // 1) == list(range(len(table)))


def test_qian_matches_table_1_and_the_likelihood_of_table_3():
    train = examples.qian().train
    printed = [0.2548, -1.5039, 1.4222, 2.0718, -1.4378, -0.2213, 0.4446, -2.397, -2.2578, 5.6589, -6.631, -9.9167]
    np.testing.assert_allclose(train["y"], printed, atol=5e-5)
    x, z = train["x"].to_numpy(), train["z"].to_numpy()
    covariance = 16.76 * np.exp(-27.48 * (x[:, None] - x) ** 2 - 20 * (z[:, None] != z))
    assert multivariate_normal([-1.07] * 12, covariance).logpdf(train["y"]) == pytest.approx(-30.503, abs=1e-3)


def cosines(x, z):
    return {1: cos(6.8 * pi * x / 2), 2: -cos(7 * pi * x / 2), 3: cos(7.2 * pi * x / 2)}[z]


def borehole(r_w, T_u, T_l, L, r, delta_H, K_w):
    return 2 * pi * T_u * delta_H / (log(r / r_w) * (1 + 2 * L * T_u / (log(r / r_w) * r_w**2 * K_w) + T_u / T_l))


def huang5(x, z1, z2):
    a, b = 2.5 * (x - 0.5) ** 4 - 0.4 * x**5, 0.5 * (x - 0.5) ** 2
    return {
        (1, 1): 0.3 + 0.3 * x + 0.1 * sin(2 * pi * x) + a,
        (2, 1): 0.2 + 0.3 * x + 0.1 * sin(2 * pi * x) + b,
        (1, 2): 0.1 + 0.3 * x + 0.1 * sin(2.5 * pi * x) + a,
        (2, 2): 0.3 * x + 0.1 * sin(2.5 * pi * x) + b,
    }[z1, z2]


def deng1(x1, x2, x3, x4, x5, x6, z1, z2, z3, z4, z5):
    waves = cos(x1) * sin(z5) * cos(x2 / sqrt(2)) * sin(z4 / sqrt(2)) * cos(x3 / sqrt(3)) * sin(z3 / sqrt(3))
    waves *= cos(x4 / 2) * sin(z2 / 2) * cos(x5 / sqrt(5)) * sin(z1 / sqrt(5))
    return (x1 * z5 + x2 * z4 + x3 * z3 + x4 * z2 + x5 * z1) / 4000 + waves


def deng2(x1, x2, x3, x4, x5, x6, x7, z1, z2, z3, z4, z5, z6):
    terms = [(x1, z6, x3), (x2, z5, x4), (x3, z4, x5), (x4, z3, x6), (x5, z2, x7), (x6, z1, z1), (x7, x7, z2)]
    return sum(exp(-a) * cos(4 * b) * sin(4 * c) for a, b, c in terms)


def deng3(x1, x2, x3, x4, x5, x6, x7, x8, x9, z1, z2, z3, z4, z5):
    def g2(u):
        return (2 * u - 1) ** 2

    def g3(u):
        return sin(2 * pi * u) / (2 - sin(2 * pi * u))

    s, c = sin(2 * pi * (1.2 * z2 + x3)), cos(2 * pi * (1.2 * z2 + x3))
    y = 5 * z5 + 3 * g2(z4) + 1.2 * x4 + 1.5 * g2(x8) + 2.3 * g3(x2) + 7 * g2(x2) + 4 * g3(1.5 * z3 + x1)
    y += 7 * (0.1 * s + 0.2 * c + 0.3 * s**2 + 0.4 * c**3 + 0.5 * s**3)
    return y + 4.5 * g3(x9 + x6) + 3 * g3(x4 + x5) + 1.1 * g2(z2 + z3) + 1.5 * g2(z1 + z5)


@pytest.mark.parametrize("formula", [cosines, borehole, huang5, deng1, deng2, deng3])
def test_responses_follow_the_formulas(formula):
    train = example(formula.__name__).train
    expected = [formula(**row) for row in train.drop(columns="y").to_dict("records")]
    np.testing.assert_allclose(train["y"], expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    ("scenario", "means"),
    [(1, [1, 0, -1, 6, 4, 5, -6, -6, -6]), (2, [1, 0, -1, 0, 6, 5, 2, -6, -6]), (3, [1, 0, -1, 6, 6, 6, -6, -6, -6])],
)
def test_quadratics_scatter_about_their_scenario(scenario, means):
    train = examples.zhou_quadratics(scenario=scenario, seed=0).train
    fitted = [np.polyfit(curve["x"], curve["y"], 2)[::-1] for _, curve in train.groupby("z", observed=True)]
    assert 0.002 < np.abs(np.ravel(fitted, order="F") - means).max() < 0.05


def test_extrapolation_changes_only_the_test_points():
    inside, outside = (examples.zhou_quadratics(extrapolate=flag, seed=0) for flag in (False, True))
    assert inside.train.equals(outside.train)
    np.testing.assert_allclose(inside.test["x"], np.arange(50, 101) / 100)
    np.testing.assert_allclose(outside.test["x"], np.arange(51) / 100)
    assert set(outside.test["z"]) == {3}


def test_huangs_second_curve_turns_over_at_a_phase_of_two():
    for phase, correlation in [(0.125, 1), (1.125, 0), (2.125, -1)]:
        first, second = np.split(examples.huang(1, second_curve=(3, 4, phase, 5), seed=0).test["y"].to_numpy(), 2)
        assert np.corrcoef(first, second)[0, 1] == pytest.approx(correlation, abs=0.1)
        assert (second.mean(), second.max()) == pytest.approx((5, 8), abs=0.1)


def test_huangs_surfaces_lie_near_their_mean_coefficients():
    test = example("huang4").test
    u = test["x1"] + test["x2"]
    wave, bowl, ripple = 2 * np.cos(3.5 * pi * u), (u - 1) ** 2, 0.1 * np.sin(2 * pi * u)
    means = np.choose(test["z"].cat.codes, [wave, -wave - 4, 20 * bowl + ripple + 3, 30 * bowl + ripple + 8])
    assert np.sqrt(np.mean((test["y"] - means) ** 2)) < 0.4


def test_chens_noise_has_the_stated_variance():
    noisy = examples.chen_cosines(noise_variance=25, seed=0)
    errors = noisy.train["y"] - 5 * np.vectorize(cosines)(noisy.train["x"], noisy.train["z"])
    assert errors.var() == pytest.approx(25, rel=0.1)
    assert noisy.train.groupby(["z", "x"], observed=True).size().tolist() == [100] * 30
    assert (noisy.train["x"].isin([0, 1])).sum() == 600
    np.testing.assert_allclose(noisy.test["y"], 5 * np.vectorize(cosines)(noisy.test["x"], noisy.test["z"]), atol=1e-12)


@pytest.mark.parametrize("name", RANDOM)
def test_model_takes_the_examples_roles(name):
    options = example(name).model(kernel="matern52")._options
    for role in ["response", "qualitative", "quantitative", "bounds"]:
        assert getattr(options, role) == getattr(example(name), role)
    assert options.kernel == "matern52"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: examples.deng(4), r"number must be one of \[1, 2, 3\]"),
        (lambda: examples.huang(2), r"\[1, 4, 5\]"),
        (lambda: examples.huang(4, second_curve=(1, 4, 0, 0)), "example 1"),
        (lambda: examples.huang(1, second_curve=(1, 4)), "four numbers"),
        (lambda: examples.borehole(runs=100), "such as 81"),
        (lambda: examples.zhou_quadratics(scenario=0), "scenario"),
        (lambda: examples.chen_cosines(noise_variance=-1), "noise_variance"),
        (lambda: examples.inventory(replicates=0), "replicates"),
        (lambda: examples.qian().truth([0.5, 1]), "DataFrame"),
        (lambda: examples.qian().truth(pd.DataFrame({"x": [0.5]})), "column 'z'"),
        (lambda: examples.qian().truth(pd.DataFrame({"x": [0.5], "z": [3]})), r"3 in row 0.*\[1, 2\]"),
        (lambda: examples.qian().truth(pd.DataFrame({"x": [None], "z": [1]})), "'x'.*finite"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
