"""Plots show the fit's own numbers, and names stay text in plots, reports and notebooks."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from tables import CASES, mixed_model, mixed_table, quick_posterior

import bayesqq as qq

INPUT, FACTOR, LEVELS = "cost in $\\bad{$", "<script>alert(1)</script>", ["_first", "$x$", "</td><img src=x>", "a&b"]


@pytest.fixture(scope="module")
def table():
    table = mixed_table(noise=0.1)
    return pd.DataFrame({INPUT: table["x"], FACTOR: table["grade"].cat.rename_categories(LEVELS), "y": table["y"]})


@pytest.fixture(scope="module")
def fit(table):
    return quick_posterior(qq.Model(table, "y", noise="estimate"))


def test_the_prediction_plot_draws_the_predictions_and_the_runs(fit):
    _, given = plt.subplots()
    assert qq.plots.prediction(fit, ax=given) is given
    x, y = given.lines[1].get_data()
    assert y == pytest.approx(fit.predict({INPUT: x, FACTOR: LEVELS[1]})["mean"])
    assert sum(len(dots.get_offsets()) for dots in given.collections[1::2]) == 24
    assert len(given.get_legend().get_texts()) == 4


def test_twelve_levels_get_a_panel_each_and_no_labels_overlap():
    x = np.random.default_rng(0).random(48)
    names = [f"a long name of a ligand, with its supplier, number {k}" for k in range(12)]
    fit = qq.Model(
        {"x": x, "z": np.resize(names, 48), "y": np.sin(4 * x) + np.arange(48) % 12}, "y", correlation="EC"
    ).map(1)
    assert len({panel.get_title() for panel in qq.plots.prediction(fit)}) == 12
    ax = qq.plots.correlation(fit)
    ax.figure.canvas.draw()
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert len({label.get_text() for label in labels}) == 12
        assert all(box.count_overlaps(boxes) == 1 and ax.figure.bbox.contains(*box.p0) for box in boxes)
    sheet = qq.designs.run_sheet(dict.fromkeys("abc", (0, 1)), {"z": names}, runs=24, optimize=False)
    for axes in (qq.plots.effects(fit), qq.plots.effects(fit, "x", "z"), qq.plots.design(sheet)):
        panel = np.ravel(axes)[-1]
        figure = panel.figure
        figure.canvas.draw()
        assert min(panel.bbox.size) > 1.5 * figure.dpi
        assert (figure.get_tightbbox().min > -0.02).all()
        assert (figure.get_tightbbox().max < figure.get_size_inches() + 0.02).all()


def test_the_other_plots_draw_the_fits_numbers(fit, table):
    mode = fit.model.map(seed=1)
    assert qq.plots.correlation(mode).images[0].get_array().data == pytest.approx(mode.correlation())
    assert (
        qq.plots.posterior(fit, {"MAP": mode}, parameters="variance").lines[0].get_xdata()[0]
        == mode.parameters["variance"]
    )
    dots = np.hstack([line.get_ydata() for line in qq.plots.loo(mode).lines[:2]])
    assert np.sort(dots) == pytest.approx(np.sort(mode.loo()["mean"]))
    levels, shares = qq.plots.calibration({"MAP": mode}).lines[1].get_data()
    assert shares[50] == mode.score(level=levels[50])["coverage"]
    assert qq.plots.effects(fit, INPUT).lines[1].get_ydata() == pytest.approx(fit.effects(INPUT)["mean"])
    assert len(qq.plots.effects(fit, INPUT, FACTOR).get_legend().get_texts()) == 4
    assert qq.plots.sensitivity(mode).lines[1].get_xdata() == pytest.approx(np.sort(mode.sensitivity()["total"]))
    assert len(qq.plots.design(table[[INPUT, FACTOR]]).collections) == 4
    assert len(qq.plots.design(qq.designs.sliced_lhd(4, 3, 2, False), slices=2)) == 3
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_report_is_self_contained_and_names_stay_text(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(name in page.text for name in [INPUT, FACTOR, *LEVELS, "not converged"])
    assert "script" not in page.tags
    pictures = [
        base64.b64decode(re.fullmatch("data:image/svg\\+xml;base64,(.*)", source)[1]) for source in page.sources
    ]
    words = "".join(word for picture in pictures for word in ElementTree.fromstring(picture).itertext())
    assert len(pictures) == 6
    assert all(name in words for name in [INPUT, *LEVELS])
    assert not plt.get_fignums()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["no factors", "no inputs", "independent", "two responses"])
def test_every_kind_of_model_has_a_whole_report(case, tmp_path):
    mixed_model(**CASES[case]).map(seed=1, starts=1).report(tmp_path / "report.html")
    assert len(Page((tmp_path / "report.html").read_text(encoding="utf-8")).sources) >= 4


def test_names_stay_text_in_a_notebook(fit):
    for shown in (fit, fit.model, qq.compare({"<b>": fit})):
        page = Page(shown._repr_html_())
        assert FACTOR in page.text
        assert not page.tags & {"script", "img"}


def test_whole_number_levels_keep_their_labels_beside_a_quantitative_effect():
    _, levels = qq.plots.effects(qq.examples.qian().model().map(seed=1, starts=1))
    assert [label.get_text() for label in levels.get_xticklabels()] == ["1", "2"]


def test_a_plot_of_any_number_of_levels_has_a_figure():
    x = np.random.default_rng(0).random(60)
    fit = qq.Model({"x": x, "z": [f"z{k % 30}" for k in range(60)], "y": np.sin(4 * x)}, "y", correlation="EC").map(1)
    with pytest.warns(qq.DataWarning, match="24 of 30 levels"):
        assert len(qq.plots.prediction(fit).figure.axes) == 24


def test_contours_lie_where_the_prediction_has_their_height():
    fit = mixed_model(qualitative=["kind"]).map(seed=1, starts=1)
    panel = qq.plots.contour(fit, "w", "x")[1]
    filled = panel.collections[0]
    k = len(filled.levels) // 2
    w, x = filled.get_paths()[k].vertices.T
    heights = fit.predict({"w": w, "x": x, "kind": "b"})["mean"]
    assert heights.between(filled.levels[k] - 0.03, filled.levels[k + 1] + 0.03).all()
    assert (panel.get_title(), panel.get_xlabel()) == ("kind = b", "w")


def test_the_overlay_has_each_fits_curve_and_marks_the_point_fits(fit):
    mode = fit.model.map(seed=1)
    *curves, variance = qq.plots.overlay({"MAP": mode, "posterior": fit}, parameters="variance")
    for line, each in ((curves[2].lines[0], mode), (curves[2].lines[-1], fit)):
        assert line.get_ydata() == pytest.approx(each.predict({INPUT: line.get_xdata(), FACTOR: LEVELS[2]})["mean"])
    assert [line.get_xdata()[0] for line in variance.lines] == [mode.parameters["variance"]]
    variance.figure.canvas.draw()


def test_a_report_opens_with_the_answers_and_a_point_fits_accuracy_is_on_held_out_runs(tmp_path):
    fit = mixed_model(qualitative=["grade"], quantitative=["x"], noise="estimate").mle(seed=1, starts=1)
    fit.report(tmp_path / "report.html", maximize=True)
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    opening = text.partition("Predictions")[0]
    assert re.search(r"RMSE of \S+", fit.diagnostics())[0] in opening
    assert f"highest predicted y is {fit.optimum(maximize=True).prediction['mean'].item():.4g}" in opening
    assert "rmse" not in text
