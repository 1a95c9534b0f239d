"""Awkward data and options get the right answer, or an error that names the place and the remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from tables import (
    NOISY,
    REPLICATED,
    ROUNDING,
    assert_same_density,
    assert_same_mode,
    at_parameters,
    mixed_model,
    mixed_table,
    waves,
)

import bayesqq as qq

TABLE = mixed_table()
NEW = mixed_table(8, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])


def fitted(table=TABLE, **options):
    return mixed_model(table, **({"correlation": "EC"} | options)).map(seed=1, starts=2)


def predicted(table=TABLE, new=NEW, **options):
    return fitted(table, **options).predict(new).to_numpy()


def held_at(fit, y_unit=1.0, **options):
    """The clean table, at the parameters of a fit to another form of it."""
    return mixed_model(TABLE, correlation="EC", **options).mle(fixed=at_parameters(fit, y_unit=y_unit), starts=1)


def with_cell(column, value, row=5):
    table = TABLE.astype({column: object})
    table.loc[row, column] = value
    return table.infer_objects()


@pytest.fixture(scope="module")
def clean():
    return predicted()


@pytest.fixture(scope="module")
def errors():
    return fitted().standard_errors()


@pytest.mark.parametrize(("column", "value"), [("x", np.nan), ("y", np.inf), ("kind", None), ("w", "n/a")])
def test_a_missing_value_is_an_error_unless_its_row_may_be_dropped(column, value):
    with pytest.raises(qq.InputError, match=f"'{column}', row 5: .*missing='drop'"):
        mixed_model(with_cell(column, value))
    with pytest.warns(qq.DataWarning, match=f"Dropped 1 of 24 rows.*'{column}': row 5"):
        assert predicted(with_cell(column, value), missing="drop") == pytest.approx(predicted(TABLE.drop(5)))


@pytest.mark.parametrize(
    "table",
    [
        pd.concat([TABLE, TABLE.head(3)]),
        pd.concat([TABLE, TABLE.head(3).assign(x=lambda t: t["x"] + 1e-10, y=lambda t: t["y"] + 1e-10)]),
        TABLE.convert_dtypes(),
        TABLE.convert_dtypes(dtype_backend="pyarrow"),
        TABLE.astype({"x": "float32", "y": "float32"}),
        TABLE.astype(str),
        TABLE.to_dict("list"),
    ],
    ids=["repeats", "near repeats", "nullable", "arrow", "float32", "text", "dict"],
)
def test_other_forms_of_a_table_give_the_same_predictions(table, errors):
    fit = fitted(table)
    held = held_at(fit)
    assert fit.predict(NEW).to_numpy() == pytest.approx(held.predict(NEW).to_numpy(), rel=ROUNDING)
    assert_same_mode(held, errors)


def test_the_users_table_is_left_alone_and_later_changes_to_it_do_nothing(clean):
    table = TABLE.copy()
    model = mixed_model(table, correlation="EC")
    pd.testing.assert_frame_equal(table, TABLE)
    table.loc[:, ["x", "y"]] = 0.0
    assert model.map(seed=1, starts=2).predict(NEW).to_numpy() == pytest.approx(clean)


def test_repeats_that_disagree_choose_the_noise():
    assert "noise         estimate" in repr(mixed_model(REPLICATED))
    assert "noise         replicates" in repr(mixed_model(mixed_table(noise=0.1, copies=2)))
    with pytest.raises(qq.InputError, match=r"row \d+, row \d+.* different values of 'y'.*noise='auto'"):
        mixed_model(REPLICATED, noise="none")


def test_a_constant_input_and_a_factor_of_one_level_change_nothing(errors):
    with pytest.warns(qq.DataWarning, match="'c' is constant"):
        fit = fitted(TABLE.assign(c=3, site="A"), quantitative=["x", "w", "c"], qualitative=["grade", "kind", "site"])
    result = fit.predict(NEW.assign(site="A")).to_numpy()
    assert result == pytest.approx(held_at(fit).predict(NEW).to_numpy(), rel=ROUNDING)
    assert_same_mode(fit, errors)


def test_a_level_with_one_run_is_predicted_with_more_doubt():
    result = predicted(with_cell("kind", "c"), pd.concat([NEW.assign(kind="c"), NEW]), correlation="UC")
    assert result[:8, 1].mean() > result[8:, 1].mean() > 0


def test_levels_match_however_they_are_spelled_at_prediction(clean):
    codes = {"a": 10, "b": 30}
    fit = mixed_model(TABLE.assign(kind=TABLE["kind"].map(codes)), correlation="EC").map(seed=1, starts=2)
    kind = NEW["kind"].map(codes)
    for spelled in (kind, kind.astype(float), kind.astype(str), pd.Categorical(kind, [30, 20, 10])):
        new = (
            NEW.assign(kind=spelled, grade=NEW["grade"].astype(str).str.upper(), extra="?")
            .iloc[:, ::-1]
            .set_axis([0] * 8)
        )
        assert fit.predict(new).to_numpy() == pytest.approx(clean)
    with pytest.raises(qq.InputError, match=r"'grade', row 0: 'hihg' is not a known level. Did you mean 'high'"):
        fit.predict(new.assign(grade="hihg").head(1))
    with pytest.raises(qq.InputError, match="no column 'w'"):
        fit.predict(new.drop(columns="w"))


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12)])
def test_a_huge_offset_or_a_tiny_scale_loses_nothing(shift, scale, errors):
    fit = fitted(TABLE.assign(y=shift + scale * TABLE["y"]))
    held = held_at(fit, y_unit=scale)
    assert_same_density(fit.model, held.model, tolerance=1e-6)  # beside 1e9, a response keeps seven decimals
    result = (fit.predict(NEW).to_numpy() - [shift, 0, shift, shift]) / scale
    assert result == pytest.approx(held.predict(NEW).to_numpy(), abs=ROUNDING)
    assert_same_mode(held, errors)


def test_known_noise_may_span_twelve_powers_of_ten():
    table = TABLE.assign(v=np.geomspace(1e-12, 1, 24))
    mean, sd, *_ = predicted(table, table, noise=qq.KnownNoise("v")).T
    assert mean[:6] == pytest.approx(table["y"][:6], abs=1e-6)
    assert (sd > 0).all() and (sd < 1.01 * np.sqrt(table["v"])).all()


def test_a_run_number_and_far_extrapolation_get_warnings():
    with pytest.warns(qq.DataWarning, match="'order' counts up by one"):
        mixed_model(TABLE.assign(order=range(24)), quantitative=["x", "order"])
    with pytest.warns(qq.DataWarning, match="'x', row 0: 600 is far outside"):
        predicted(new=NEW.assign(x=600))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": TABLE.assign(y=2.0)}, "'y' is 2 at every point"),
        ({"table": TABLE.head(2), "mean": "1 + x + w"}, "too few runs"),
        ({"response": "Why"}, "no column 'Why'"),
        ({"qualitative": ["x"]}, "'x' is named twice"),
        ({"kernel": "matern"}, "Did you mean 'matern"),
        ({"correlation": {"knid": "EC"}}, "Did you mean 'kind'"),
        ({"table": TABLE.astype({"grade": str}), "correlation": "toeplitz"}, "ordered=True"),
        ({"structure": "joint", "correlation": "ordinal"}, "no order or groups"),
        ({"structure": "independent", "correlation": "EC"}, "no correlation between levels"),
        ({"correlation": {"grade": qq.Groups([["low"], ["mid", "high"]])}}, "'top' of 'grade' is in 0 groups"),
        ({"mean": "1 + x + I(2 * x)"}, r"rank-deficient.*'x', 'I\(2 \* x\)'"),
        ({"mean": "y ~ x"}, "right-hand side"),
        ({"mean": "log(w)"}, "not finite"),
        ({"noise": "replicates"}, "needs repeated runs"),
        ({"table": NOISY.assign(v=-1.0), "noise": qq.KnownNoise("v")}, "'v', row 0: a variance cannot be negative"),
        ({"bounds": {"x": (3, 1)}}, r"upper end of bounds\['x'\]"),
        ({"jitter": -1}, "jitter must be"),
        ({"engine": "pystan"}, "engine cannot be"),
    ],
)
def test_a_bad_option_is_refused_with_the_reason(options, message):
    with pytest.raises(qq.InputError, match=message):
        mixed_model(**options)


@pytest.mark.parametrize(
    ("points", "levels", "message"),
    [(20_000, 2, "20,000 distinct points.*subset"), (2_400, 600, "600 levels"), (400, 100, "parameters.*low_rank")],
)
def test_past_a_limit_the_refusal_comes_before_any_large_array(points, levels, message):
    rng = np.random.default_rng(0)
    table = {"x": rng.random(points), "z": [f"L{k % levels}" for k in range(points)], "y": rng.random(points)}
    tracemalloc.start()
    try:
        with pytest.raises(qq.InputError, match=message):
            qq.Model(table, "y")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_five_thousand_points_and_fifty_levels_are_within_the_limits():
    rng = np.random.default_rng(0)
    table = {"x": rng.random(5000), "z": [f"L{k % 50}" for k in range(5000)], "y": rng.random(5000)}
    assert "5,000 distinct points" in repr(qq.Model(table, "y", correlation="low_rank"))


@pytest.mark.parametrize(
    ("cells", "options", "reason"),
    [
        (["10", "20", "bare"], {"quantitative": "x"}, "mixes numbers and text"),
        (["2024-01-01", "2024-02-01"], {}, "holds dates"),
        (["1/2/2024 9:30", "12/11/2024 10:00"], {}, "holds dates"),
    ],
)
def test_a_column_of_text_is_never_left_out_in_silence(cells, options, reason):
    with pytest.warns(qq.DataWarning, match=f"'extra' was left out, since it {reason}"):
        model = qq.Model(TABLE[["x", "y"]].assign(extra=np.resize(cells, len(TABLE))), "y", **options)
    assert "extra" not in repr(model)


def test_a_numeric_column_that_mostly_failed_does_not_become_a_factor():
    table = TABLE[["x", "y"]].assign(w=TABLE["w"].astype(object).where(TABLE.index % 3 == 0, "err"))
    with pytest.raises(qq.InputError, match="'w', row 1: 'err' is not a number"):
        qq.Model(table, "y")


def test_a_column_does_not_stand_in_for_another_that_differs_in_case():
    table = TABLE[["x", "w", "y"]].set_axis(["t", "T", "y"], axis=1).assign(Y=TABLE["v"])
    fit = qq.Model(table, "y").map(seed=1, starts=1)
    with pytest.raises(qq.InputError, match="no column 't'"):
        fit.predict(table.drop(columns="t"))
    with pytest.raises(qq.InputError, match="no column 'y'"):
        fit.score(table.drop(columns="y"))


def test_repeats_that_are_known_to_be_exact_must_agree():
    table = pd.concat([TABLE, TABLE[:1].assign(y=3.0)], ignore_index=True).assign(v=0.0)
    with pytest.raises(qq.InputError, match="row 0, row 24 have no noise"):
        mixed_model(table, noise=qq.KnownNoise("v"))


def test_a_spline_trend_goes_on_past_the_runs():
    new = NEW.assign(x=np.linspace(-1, 11, len(NEW)))
    spline = fitted(mean="bs(x, df=3)")
    cubic = held_at(spline, mean="poly(x, 3)")
    with pytest.warns(qq.DataWarning, match="outside the data"):
        assert spline.predict(new).to_numpy() == pytest.approx(cubic.predict(new).to_numpy(), abs=ROUNDING)


def test_a_fitted_variance_can_be_held_as_it_comes():
    model = mixed_model(correlation="EC")
    variance = model.map(seed=1, starts=1).parameters["variance"]
    assert model.mle(fixed={"variance": variance}, starts=1).parameters["variance"] == pytest.approx(variance.item())


@pytest.mark.parametrize("sites", [12, 14, 20])
def test_a_smooth_cross_array_without_jitter_still_predicts(sites):
    fit = qq.Model(waves(3, np.linspace(0, 1, sites)), "y", jitter=0).mle(seed=1, starts=2)
    assert fit.score(waves(3, np.linspace(0, 1, 31)))["rmse"] < 0.01


@pytest.mark.parametrize(
    ("suffix", "options", "fault"),
    [("", {}, "numbers stored as text"), (" kg", {"quantitative": []}, "numbers with a unit")],
)
def test_text_that_is_really_numbers_is_refused_in_the_right_words(suffix, options, fault):
    runs = pd.DataFrame({"mass": [f"{k % 60}{suffix}" for k in range(120)], "y": np.sin(np.arange(120))})
    with pytest.raises(qq.InputError, match=f"'mass'.* {fault}"):
        qq.Model(runs, "y", **options)
