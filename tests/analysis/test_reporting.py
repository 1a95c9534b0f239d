"""What a posterior reports, and what an approximate one says of itself."""

import html

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from tables import NOISY, mixed_model, mixed_table

import bayesqq as qq
from bayesqq._inference.climbing import Mode
from bayesqq._inference.mixing import measure_mixing
from bayesqq._inference.split_normal import SplitNormal
from bayesqq._inference.whitening import Whitening
from bayesqq._model.draws import Draws
from bayesqq._predict import Covariance, locate
from bayesqq._table import Points

REMEDY = "fit.model.sample()"
pytestmark = pytest.mark.filterwarnings("ignore:This is an approximate posterior:bayesqq.DataWarning")


@pytest.fixture(scope="module")
def quick():
    return mixed_model(NOISY, structure="adaptive", noise="estimate").sample(1, method="quick", draws=20)


def words(axes):
    figure = np.ravel(axes)[0].figure
    return " ".join(" ".join(text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text"))).split())


def test_the_tables_of_an_approximate_posterior_say_so(quick):
    for table in (
        quick.summary(),
        quick.correlation("grade"),
        quick.summary().round(2).head(),
        quick.standard_errors(),
    ):
        for text in (str(table), table._repr_html_(), table.attrs["note"]):
            assert "approximate" in text and REMEDY in text
    assert "approximate" in quick.summary().to_latex()


def test_its_plots_and_its_report_say_so(quick, tmp_path):
    own_axes = plt.subplots()[1]
    for axes in (
        qq.plots.posterior(quick, parameters="warp"),
        qq.plots.correlation(quick, "grade"),
        qq.plots.correlation(quick, "grade", ax=own_axes),
        qq.plots.overlay({"quick": quick}, parameters="warp"),
    ):
        assert REMEDY in words(axes)
    quick.report(tmp_path / "report.html")
    assert quick.summary().attrs["note"] in html.unescape((tmp_path / "report.html").read_text())


def test_the_full_posterior_needs_no_caveat():
    fit = mixed_model(NOISY, noise="estimate").sample(1, chains=2, draws=20, warmup=20)
    assert type(fit.summary()) is type(fit.correlation("kind")) is pd.DataFrame
    assert "approximate" not in words(qq.plots.correlation(fit, "kind"))
    assert fit.to_arviz().posterior.attrs.keys().isdisjoint(["approximation", "left_out"])


def test_the_effective_length_scale_gives_one_kernel_the_slope_of_the_sum(quick):
    problem, draw, step = quick._problem, quick._inference.draws[0], 1e-5
    flat = Draws({**draw.arrays, "warp": 0 * draw["warp"]})
    x = np.array([[0.5, 0.5], [0.5 + step, 0.5], [0.5, 0.5 + step], [1e6, 1e6]])
    points = locate(problem, Points(x, np.zeros((4, 2), dtype=int)))
    itself, *near, far = Covariance(problem, flat).between(points, points)[0]
    roughness = (itself - np.array(near)) / (itself - far) / step**2
    expected = np.ptp(NOISY[["x", "w"]], axis=0) / np.sqrt(roughness + 100.0**-2)
    assert quick.to_arviz(brief=True).posterior["length_scale"][0, 0].to_numpy() == pytest.approx(expected, rel=1e-3)


def test_the_brief_form_fits_on_a_page_and_an_idle_input_has_a_sane_mean():
    table = mixed_table(60).assign(idle=np.random.default_rng(1).uniform(0, 5, 60), lot=list("ABCDEFGHIJKLMNO") * 4)
    fit = qq.fit(table[["x", "w", "idle", "kind", "lot", "y"]], "y", correlation={"lot": "exchangeable"}, seed=1)
    brief = fit.to_arviz(brief=True).posterior
    assert sum(array[0, 0].size for array in brief.data_vars.values()) < 20
    assert brief["lot_pair"].to_numpy().tolist() == ["mean"]
    assert float(brief["correlation_lot"].mean()) == pytest.approx(fit.correlation("lot").iloc[0, 1])
    scales = brief["length_scale"].mean(["chain", "draw"]).to_series() / np.ptp(table[["x", "w", "idle"]], axis=0)
    assert scales.idxmax() == "idle" and scales.max() <= 100


def test_every_row_of_the_summary_must_have_mixed(quick):
    rng, draws = np.random.default_rng(0), quick._inference.draws
    mixed = draws[rng.integers(len(draws), size=4000)]
    assert measure_mixing(quick._problem, mixed, 4).is_enough
    for name in ("main_share", "fine_correlation", "warp", "beta"):
        drifting = Draws({**mixed.arrays, name: np.sort(mixed[name], axis=0)})
        assert not measure_mixing(quick._problem, drifting, 4).is_enough


def test_a_split_normal_finds_the_scales_of_a_density_that_is_one():
    class Density:
        def values(self, raw):
            return -0.5 * ((raw / np.where(raw > 0, [1, 6], [2, 3])) ** 2).sum(axis=1)

    turned = np.array([[0.6, 0.8], [-0.8, 0.6]]) * [1, 3]
    shape = SplitNormal.about(Mode(Whitening(np.zeros(2), turned), 0.0), Density())
    assert shape.raw(np.array([[1.0, 1], [-1, -1]])) == pytest.approx(np.array([[1, 6], [-2, -3]]))
