"""What a report says, and that a phone, a desktop and a sheet of A4 show all of it."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayesqq as qq
from bayesqq._cli import main
from bayesqq._errors import written

LONG = "palladium_loading_in_mole_percent_of_the_limiting_reagent"
LEVELS = [f"tris(dibenzylideneacetone)dipalladium_{k}_with_a_bulky_phosphine" for k in "AB"]
A4 = 718  # pixels, inside margins of a centimetre


def text_of(path):
    page = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def between(text, start, end):
    return text.partition(start)[2].partition(end)[0]


def numbers_after(label, text):
    return np.array(re.findall(rf"{label} (-?[\d.]+(?:e-?\d+)?)", text), dtype=float)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A narrow range, long names, a rule, failed runs and a gross error."""
    rng = np.random.default_rng(0)
    u, w, z = rng.random(50), rng.random(50), np.resize(LEVELS, 50)
    y = 1e6 + np.sin(3 * u) + w + (z == LEVELS[1]) + rng.normal(0, 0.01, 50)
    y[worst := u.argmin()] += 8
    runs = pd.DataFrame({"wavelength": 1550.1 + 0.35 * u, LONG: w, "catalyst": z, "y": np.where(w > 0.8, np.nan, y)})
    region, path = qq.Region(rules=[f"{LONG} <= 1"]), tmp_path_factory.mktemp("report") / "awkward.html"
    assert w[worst] < 0.8
    runs.to_csv(table := path.with_suffix(".csv"), index=False)
    qq.fit(table, "y", region=region, missing="failed", noise="robust", seed=1).save(path.with_suffix(".nc"))
    (fit := qq.load(path.with_suffix(".nc"))).report(path, maximize=True)
    return fit, runs, path


@pytest.fixture(scope="module")
def two():
    x = np.linspace(0, 1, 9)
    return qq.Model({"x": x, "gain": np.sin(2 * x), "cost": x**2}, ["gain", "cost"]).map(seed=1, starts=1)


@settings(derandomize=True)
@example(9999.7, 1e6)
@given(st.floats(-1e9, 1e9), st.floats(1e-4, 1e9))
def test_a_written_number_shows_a_hundredth_of_its_span_and_four_digits(value, span):
    assert "e+" not in written(value, span) or abs(value) >= 1e7
    assert abs(float(written(value, span)) - value) <= min(span / 200, abs(value) / 2000) * 1.01 + 1e-300


def test_digits_follow_each_columns_range(awkward):
    fit, _, path = awkward
    best, text = fit.optimum(maximize=True), between(text_of(path), "For the highest y", "Which runs")
    for shown in (text, repr(best).replace(" =", "")):
        assert numbers_after("wavelength", shown) == pytest.approx([best.setting["wavelength"]], abs=0.35 / 100)
    mean, _, lower, upper = best.prediction.iloc[0]
    found = [numbers_after(label, text).item() for label in ("predicted y", "interval", r"\d to")]
    assert found == pytest.approx([mean, lower, upper], abs=(upper - lower) / 10)
    assert f"catalyst {LEVELS[1]}" in text


def test_it_shows_the_region_the_failed_runs_and_the_suspects_by_their_lines_in_the_file(awkward):
    _, runs, path = awkward
    text, failed = text_of(path), np.flatnonzero(runs["y"].isna())
    assert f"{LONG} <= 1" in between(text, "Which settings can be run?", "Where do runs fail?")
    failures = between(text, "Where do runs fail?", "Which runs are suspect?")
    assert f"{len(failed)} of the 50 runs failed" in failures
    assert numbers_after("row", failures).tolist() == (failed + 2).tolist()
    suspects = between(text, "Which runs are suspect?", "Predictions")
    assert numbers_after(r"row", suspects).tolist() == [runs["y"].argmax() + 2] and suspects.endswith("yes ")
    assert len(numbers_after("chance of success", between(text, "come next?", "Which settings"))) == 4


@pytest.mark.parametrize(
    ("width", "media"), [(320, "screen"), (390, "screen"), (880, "screen"), (1280, "screen"), (A4, "print")]
)
def test_nothing_is_cut(awkward, page, cut_text, width, media):
    page.goto(awkward[2].as_uri())
    assert not cut_text(width, media)
    page.add_style_tag(content="dd { white-space: nowrap; min-width: 2000px }")
    assert cut_text(width, media)


@pytest.mark.parametrize(
    "rules", [["3 * a + 7 * b + c == 5"], pytest.param(["3 * a + 7 * b <= 5"], marks=pytest.mark.thorough)]
)
def test_every_setting_that_it_writes_can_be_run(rules, tmp_path):
    ranges = {"a": (0, 1), "b": (0, 1), "c": (1 / 3, 7.65465), "y_lower": (0.015625, 0.109375)}
    region = qq.Region(rules=rules, values={"y_lower": [0.015625, 0.046875, 0.109375]})
    runs = qq.designs.run_sheet(ranges, runs=14, region=region, seed=1)
    runs = runs.assign(y=runs.sum(axis=1) + 9 * runs["b"], u=runs["b"] ** 2)
    fit = qq.Model(runs, ["y", "u"], quantitative=list(ranges), bounds=ranges, region=region).map(seed=1, starts=1)
    fit.report(tmp_path / "fit.html", objectives={"y": "max", "u": "min"})
    text = between(text_of(tmp_path / "fit.html"), "For the highest y", "Which settings")
    written = pd.DataFrame({name: numbers_after(f" {name}", text) for name in ranges})
    assert len(written) == 9 and all(written[name].between(*ends).all() for name, ends in ranges.items())
    assert written["y_lower"].isin(region.values["y_lower"]).all()
    total = 3 * written["a"] + 7 * written["b"]
    assert (total <= 5 + 1e-9).all() if "<" in rules[0] else np.allclose(total + written["c"], 5, rtol=0, atol=1e-9)


def test_objectives_give_the_trade_off_and_runs_that_serve_it(two, tmp_path):
    two.save(tmp_path / "fit.nc")
    assert not main(["report", str(tmp_path / "fit.nc"), "--objectives", "gain=max,cost=min"])
    text = text_of(tmp_path / "fit.html")
    assert "do most to improve the trade-off between high gain and low cost" in text
    front = between(text, "What is the trade-off between high gain and low cost?", "Predictions of")
    x = numbers_after(" x", front)
    assert x[[0, -1]] == pytest.approx([np.pi / 4, 0], abs=0.03) and len(x) == 3
    assert numbers_after("predicted gain", front) == pytest.approx(np.sin(2 * x), abs=0.01)
    assert "highest cost" not in text and "Where do runs fail" not in text and "suspect" not in text


def test_one_direction_says_which_response_the_runs_serve_and_leaves_the_other_open(two, tmp_path):
    two.report(tmp_path / "fit.html", objectives={"cost": "min"})
    text = text_of(tmp_path / "fit.html")
    assert "find a lower cost than any so far. They serve cost alone." in text
    assert "Each dot" in between(text, "low cost and high gain?", "What is")
    assert "There is none" in between(text, "low cost and low gain?", "Predictions of")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"maximize": True, "objectives": {"gain": "max"}}, "Keep one"),
        ({"objectives": {"gian": "max"}}, "gian"),
        ({"objectives": {"gain": "up"}}, r"objectives\['gain'\]"),
        ({"objectives": ["gain"]}, "must be a dict"),
    ],
)
def test_bad_objectives_are_named(two, tmp_path, options, message):
    with pytest.raises(qq.InputError, match=message):
        two.report(tmp_path / "fit.html", **options)


def test_a_curves_report_is_about_the_position_that_is_asked_for(tmp_path):
    x, times = np.linspace(0, 1, 12), np.arange(8)
    curves = {f"y_{t}": (1 + t) * (x - t / 10) ** 2 for t in times}
    qq.fit({"x": x} | curves, qq.Curve("y_*"), seed=1).report(tmp_path / "fit.html", objectives={3: "min"})
    text = text_of(tmp_path / "fit.html")
    assert numbers_after(" x", between(text, "For the lowest y_3", "Which runs")) == pytest.approx([0.3], abs=0.02)
    assert all(title in text for title in ("Curves", "Sensitivity along the curve", "Predictions of y_3"))
