"""What the runs make plain is found, and a small table's chance is not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesqq as qq


def found(table):
    with warnings.catch_warnings(action="ignore"):
        return qq.Model(table.assign(y=np.sin(np.arange(len(table)))), "y", region=qq.Region())._options.region


@pytest.mark.parametrize(("total", "digits"), [(100, 0), (100, 1), (1, 3), (1, 15)])
@pytest.mark.parametrize("parts", [2, 3, 6])
def test_a_rounded_mixture_is_found_beside_another_input(total, digits, parts):
    rng, names = np.random.default_rng(parts), [f"part {k}" for k in range(parts)]
    table = pd.DataFrame(total * rng.dirichlet(np.ones(parts), 20), columns=names).round(digits)
    table.insert(1, "heat", rng.uniform(300, 400, 20).round(1))
    assert found(table).rules == [" + ".join(f"`{name}`" for name in names) + f" == {total}"]


def test_a_rounded_mixture_is_still_found_once_suggestions_have_joined_it():
    table = pd.DataFrame(99.5 * np.random.default_rng(0).dirichlet(np.ones(3), 30), columns=list("abc"))
    assert found(pd.concat([table[:12].round(1), table[12:]])).rules == ["a + b + c == 99.5"]


def test_two_identities_are_found_apart():
    a, b, c = np.random.default_rng(0).uniform(0, 40, (3, 15)).round(1)
    table = pd.DataFrame({"a": a, "c": c, "b": b, "f": 1.8 * c + 32, "rest": 100 - a - b})
    assert found(table).rules == ["1.8 * c - f == -32", "a + b + rest == 100"]


def test_chance_is_not_taken_for_a_rule():
    rng = np.random.default_rng(0)
    for rows in np.repeat([5, 7, 10, 14], 12):
        table = pd.DataFrame({f"x{k}": rng.permutation(np.arange(rows) % (2 + k)) for k in range(3)})
        table = table.assign(
            u=rng.random(rows).round(1), z=rng.choice(list("ABC"), rows), q=rng.choice(["p", "q"], rows)
        )
        assert not str(found(table))


def nested(rows=36):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.random(rows), "additive": np.resize(["none", "KF", "LiCl"], rows)})
    table["form"] = pd.Series(np.resize(["dry", "wet"], rows)).where(table["additive"] != "none")
    return table.assign(water=pd.Series(rng.uniform(1, 5, rows)).where(table["form"] == "wet"))


def test_columns_that_are_empty_at_some_levels_are_found_within_each_other():
    assert found(nested()).applies == {"form": {"additive": ["KF", "LiCl"]}, "water": {"form": ["wet"]}}


@pytest.mark.parametrize("filler", [0, 3.0])
def test_a_constant_at_some_levels_is_found(filler):
    table = nested().drop(columns="form").assign(water=lambda t: t["x"][::-1].to_numpy() * 5 + 1)
    table.loc[table["additive"] == "none", "water"] = filler
    assert found(table).applies == {"water": {"additive": ["KF", "LiCl"]}}


def test_a_stray_gap_is_still_an_error_and_a_model_finds_nothing_unasked():
    table = nested().assign(y=lambda t: t["x"] ** 2)
    with pytest.raises(qq.InputError, match="missing"):
        qq.Model(table, "y")
    table.loc[1, "water"] = np.nan
    with pytest.warns(qq.DataWarning), pytest.raises(qq.InputError, match="'water', row 1: the input is missing"):
        qq.fit(table, "y")


def test_a_setting_in_a_hole_is_named_and_a_corner_of_a_box_is_not():
    x, w, u = np.random.default_rng(0).random((3, 60))
    fit = qq.Model({"x": x, "w": (2 * x + w) / 3, "u": u, "y": x - 2 * w + u}, "y").map(seed=1, starts=1)
    with pytest.warns(qq.DataWarning, match="In the optimum, .* far from all the runs: none is near 'x' .* 'w'"):
        fit.optimum()
    with pytest.warns(qq.DataWarning, match="In row 1, .* far from all the runs"):
        fit.predict({"x": [0.5, 0.95], "w": [0.5, 0.1], "u": 0.5})
    with warnings.catch_warnings(action="error"):
        fit.predict({"x": [0.05, 0.95], "w": [0.1, 0.9], "u": [0.99, 0.01]})
