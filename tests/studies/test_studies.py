"""The search for a structure, and the selection of auxiliary responses."""

import numpy as np
import pytest
from tables import ROUNDING, SETTLED, apart, mixed_model, mixed_table

import bayesqq as qq


def test_search_allows_negative_correlation_where_it_is_needed():
    table, best = qq.search(qq.examples.zhou_cosines(seed=0).model(correlation="EC"), seed=1)
    assert table.loc[1, ["correlation", "parameters"]].tolist() == ["unrestricted", 6]
    assert table["bic"].to_numpy() == pytest.approx(table["parameters"] * np.log(24) - 2 * table["log_likelihood"])
    assert set(table["kernel"]) == {"gaussian", "matern52", "matern32"}
    assert table["elpd_behind"].dropna().is_monotonic_increasing
    assert table.query("structure == 'adaptive'")["elpd_behind"].notna().any()
    assert best.map(seed=1).correlation().loc[1, 2] < -0.5


@pytest.mark.slow
def test_search_finds_an_additive_structure():
    table = mixed_table(48)
    table["y"] = np.sin(table["x"] / 2 + table["grade"].cat.codes) + np.sin(3 * table["w"] + 2 * (table["kind"] == "a"))
    assert "structure     additive" in repr(qq.search(mixed_model(table), seed=1).model)


def test_selection_keeps_the_similar_surface_in_any_row_order():
    example = qq.examples.huang(4, seed=0)
    shuffled = qq.Model(example.train.sample(frac=1, random_state=0), "y", bounds=example.bounds)
    selection = qq.select_auxiliary(shuffled, target=1, seed=1)
    by_slice = example.train["y"].to_numpy().reshape(4, 16)  # the design lists its clusters in one order
    alone = qq.Model(example.train.query("z == 1"), "y", bounds=example.bounds, normalize=True).map(seed=1)
    test = example.test.query("z == 1")

    assert selection.kept == [1, 2]
    assert selection.order[0] == 2
    assert selection.similarities.sort_index().to_numpy() == pytest.approx(np.corrcoef(by_slice)[0, 1:])
    assert selection.steps["kept"].tolist() == [True, True, False]
    runs = selection.fit.loo().join(example.train["z"])
    errors = (runs["mean"] - runs["observed"]) / runs.groupby("z", observed=True)["observed"].transform("std")
    assert selection.steps["score"].iloc[1] == pytest.approx(np.mean(errors**2), rel=ROUNDING)
    # The first step's fit is another climb, and a mean of 16 squares has a relative error of sqrt(2 / 16).
    assert selection.steps["score"].iloc[0] == pytest.approx(
        alone.score()["rmse"] ** 2 / by_slice[0].var(ddof=1), rel=apart(SETTLED) * np.sqrt(2 / 16)
    )
    assert selection.fit.score(test)["rmse"] < alone.score(test)["rmse"]
    assert not selection.notes


def test_selection_handles_unequal_slices_and_says_so():
    train = qq.examples.zhou_cosines(seed=0).train.drop([3, 20, 21])
    selections = qq.select_auxiliary(qq.Model(train, "y"), seed=1)
    assert list(selections) == [1, 2, 3]
    assert selections[1].similarities[2] < -0.5
    assert "do not pair" in repr(selections[1])


def test_a_target_may_be_a_combination_of_levels_or_a_response():
    model = qq.examples.huang(5, seed=0).model()
    assert qq.select_auxiliary(model, {"z2": 2, "z1": 1}, seed=1).kept[0] == (1, 2)
    with pytest.raises(qq.InputError, match=r"a level of each of \['z1', 'z2'\]"):
        qq.select_auxiliary(model, 1)
    table = mixed_table()[["x"]].assign(y=lambda t: np.sin(t["x"]), y2=lambda t: 5 - 3 * np.sin(t["x"]))
    selection = qq.select_auxiliary(qq.Model(table, ["y", "y2"], qualitative=[], quantitative=["x"]), "y2", seed=1)
    assert selection.similarities["y"] == pytest.approx(-1)
    assert selection.fit.predict({"x": [2.0], "response": "y2"})["mean"].item() == pytest.approx(
        5 - 3 * np.sin(2), abs=1e-3
    )


def test_selection_takes_a_model_with_a_prior_for_each_factor():
    model = mixed_model(mixed_table(40), priors=qq.Priors(correlation={"grade": qq.LKJ(2)}))
    assert qq.select_auxiliary(model, ("low", "a"), seed=1).kept[0] == ("low", "a")


def test_a_large_table_is_searched_on_a_sample_and_ranked_by_bic(monkeypatch):
    monkeypatch.setattr("bayesqq._studies.search._MOST_SITES", 20)
    monkeypatch.setattr("bayesqq._studies.search._MOST_REFITTED", 10)
    with pytest.warns(qq.DataWarning, match="20 of the 40 rows"):
        table, best = qq.search(mixed_model(mixed_table(40), qualitative=["kind"]), seed=1)
    assert table["bic"].is_monotonic_increasing and table["elpd_behind"].isna().all()
    assert "40 at 40 distinct points" in repr(best)
