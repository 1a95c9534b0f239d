"""Effects, Sobol indices, optima and next runs, on functions whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, qmc
from tables import CASES, LEAST_COVERAGE, mixed_model, mixed_table, quick_posterior

import bayesqq as qq
from bayesqq._predict.surfaces import locate_blocks, mirrored_surfaces
from bayesqq._predict.tables import Request

SLOPE, SHIFT = {"a": -1.0, "b": 0.0, "c": 1.0}, {"p": -0.5, "q": 0.5}


def truth(t):
    """With u and v uniform on (-1, 1), the six terms are uncorrelated and have mean zero."""
    u, v, s, h = t["u"], t["v"], t["z"].map(SLOPE).astype(float), t["g"].map(SHIFT).astype(float)
    return 10 + 2 * u + (v**2 - 1 / 3) + h + u * s + 1.5 * u * v + s * h


def runs(count, seed=0):
    unit = qmc.LatinHypercube(2, rng=seed).random(count)
    table = pd.DataFrame({"u": 2 * unit[:, 0] - 1, "v": 2 * unit[:, 1] - 1})
    table = table.assign(z=np.resize(list(SLOPE), count), g=np.resize(list(SHIFT), count))
    return table.assign(y=truth(table))


def model(table, response="y", **options):
    return qq.Model(table, response, bounds={"u": (-1, 1), "v": (-1, 1)}, **options)


@pytest.fixture(scope="module")
def fit():
    return model(runs(72)).map(seed=1)


GRID = np.linspace(-1, 1, 21)
MAIN_EFFECTS = np.concatenate([2 * GRID, GRID**2 - 1 / 3, [0, 0, 0], [-0.5, 0.5]])


def coverage(effects):
    """Over several fits' tables of main effects."""
    return np.mean([(each["lower"] < MAIN_EFFECTS) & (each["upper"] > MAIN_EFFECTS) for each in effects])


def test_main_effects_are_the_analytic_ones(fit):
    effects = [fit.effects(), *(model(runs(72, seed)).map(seed=1, starts=1).effects() for seed in range(1, 6))]
    assert effects[0]["mean"].to_numpy() == pytest.approx(MAIN_EFFECTS, abs=0.01)
    assert list(effects[0].loc["z"].index) == ["a", "b", "c"]
    assert coverage(effects) > LEAST_COVERAGE


@pytest.mark.parametrize(
    ("pair", "formula"),
    [
        (("u", "v"), lambda u, v: 1.5 * u * v),
        (("z", "u"), lambda z, u: SLOPE[z] * u),
        (("z", "g"), lambda z, g: SLOPE[z] * SHIFT[g]),
        (("v", "g"), lambda v, g: 0),
    ],
)
def test_interactions_are_the_analytic_ones(fit, pair, formula):
    effect = fit.effects(*pair)
    assert effect["mean"].to_numpy() == pytest.approx([formula(*values) for values in effect.index], abs=0.02)


def test_sobol_indices_are_the_analytic_ones(fit):
    u, v, g, uz, uv, zg = 4 / 3, 4 / 45, 1 / 4, 2 / 9, 1 / 4, 1 / 6
    total, indices = u + v + g + uz + uv + zg, fit.sensitivity()
    assert list(indices.index) == ["u", "v", "z", "g"]
    assert indices["first_order"].to_numpy() == pytest.approx(np.array([u, v, 0, g]) / total, abs=0.01)
    assert indices["total"].to_numpy() == pytest.approx(
        np.array([u + uz + uv, v + uv, uz + zg, g + zg]) / total, abs=0.01
    )
    assert (indices["total_upper"] - indices["total_lower"]).max() < 0.02


def test_a_lone_input_explains_everything():
    x = np.linspace(0, 1, 8)
    indices = qq.Model({"x": x, "y": 1e9 + np.sin(5 * x)}, "y").map(seed=1).sensitivity()
    assert indices.to_numpy() == pytest.approx(1, abs=0.02)


@pytest.mark.thorough
@pytest.mark.slow
def test_fewer_runs_give_wider_intervals_that_hold_the_truth(fit):
    effects = [quick_posterior(model(runs(18, seed)), draws=20).effects() for seed in range(10)]
    assert np.mean([each.loc["u", "sd"] for each in effects]) > 10 * fit.effects("u")["sd"].mean()
    assert coverage(effects) > LEAST_COVERAGE


@pytest.mark.parametrize(
    "case", ["default", "additive", "independent", "matern32", "given power", "conjugate", "replicates"]
)
def test_surfaces_have_the_predictive_variance(case):
    fit, rng = mixed_model(**CASES[case]).map(seed=1, starts=1), np.random.default_rng(0)
    new = mixed_table(8, seed=9).assign(w=lambda t: 0.7 * t["w"])
    blocks, process = (
        locate_blocks(fit._problem, Request.read(fit._problem, new).points),
        fit._analysis.emulator.process(0),
    )
    surfaces = np.vstack([*mirrored_surfaces(process, blocks, 600, rng)])
    assert surfaces.mean(axis=0) == pytest.approx(fit.predict(new)["mean"], abs=1e-6)
    assert surfaces.std(axis=0) == pytest.approx(fit.predict(new)["sd"], rel=0.15)


def test_the_optimum_ranges_over_inputs_and_levels(fit):
    best = fit.optimum(maximize=True)
    assert best.setting == {"u": 1, "v": 1, "z": "c", "g": "q"}
    assert best.prediction.loc["y", "mean"] == pytest.approx(fit.predict(best.setting)["mean"].item())
    inside = fit.optimum(within={"u": 0.4, "z": ["a", "b"]}).setting
    assert inside == {"u": 0.4, "v": pytest.approx(-0.3, abs=0.01), "z": "b", "g": "p"}
    assert truth(pd.DataFrame([inside])).item() == pytest.approx(10.8 - 0.09 - 1 / 3 - 0.5, abs=1e-3)


def test_an_integer_input_stays_whole():
    table = pd.DataFrame({"stages": [1, 2, 5, 7, 10, 12]}).assign(y=lambda t: (t["stages"] - 3.7) ** 2)
    fit = qq.Model(table, "y").map(seed=1)
    assert fit.optimum().setting == {"stages": 4}
    assert fit.optimum(integer=[]).setting["stages"] == pytest.approx(3.7, abs=0.02)
    assert set(fit.suggest(6)["stages"]) == {3, 4, 6, 8, 9, 11}
    with pytest.raises(qq.InputError, match="Only 6 settings"):
        fit.suggest(7)


def test_a_constraint_binds_and_its_probability_is_reported():
    x, rng = np.linspace(0, 1, 30), np.random.default_rng(0)
    table = {"x": x, "cost": 1 - x + 0.02 * rng.standard_normal(30), "risk": x**2 + 0.02 * rng.standard_normal(30)}
    fit = qq.Model(table, ["cost", "risk"], noise="estimate").map(seed=1)
    limit = {"risk": (None, 0.36)}
    edge, safe = (fit.optimum("cost", constraints=limit, probability=p) for p in (0.5, 0.9))
    assert edge.setting["x"] == pytest.approx(0.6, abs=0.03)
    assert [edge.probability_feasible, safe.probability_feasible] == pytest.approx([0.5, 0.9], abs=0.03)
    with pytest.warns(qq.DataWarning, match="No setting"):
        assert fit.optimum(constraints={"risk": (2, None)}).probability_feasible == 0


@pytest.mark.filterwarnings("ignore:After the first")  # whether later runs can improve rests on the climb
def test_the_first_suggestion_has_the_greatest_expected_improvement():
    example = qq.examples.qian()
    fit = example.model().map(seed=1)

    def improvement(table):
        predicted = fit.predict(table)
        z = (example.train["y"].min() - predicted["mean"]) / predicted["sd"]
        return (predicted["sd"] * (z * norm.cdf(z) + norm.pdf(z))).max()

    grid = pd.DataFrame({"x": np.tile(np.linspace(0, 1, 501), 2), "z": np.repeat([1, 2], 501)})
    batch = fit.suggest(3, criterion="improvement")
    assert improvement(batch[:1]) > 0.95 * improvement(grid)
    assert not batch.duplicated().any()


def test_suggestions_fill_the_gaps_and_spread_out():
    table = pd.DataFrame({"x": np.r_[np.linspace(0, 1, 12), 0, 0.1, 0.2], "z": ["full"] * 12 + ["sparse"] * 3})
    table["y"] = np.where(table["z"] == "full", np.sin(9 * table["x"]), np.cos(7 * table["x"]))
    batch = qq.Model(table, "y").map(seed=1).suggest(3)
    assert (batch["z"] == "sparse").all()
    assert np.diff(np.sort([0.2, *batch["x"]])).min() > 0.1


def test_a_model_that_lacks_some_combinations_stays_within_those_it_has():
    table = runs(72).query("not (z == 'c' and g == 'q')")
    fit = model(table, structure="joint", correlation="EC").map(seed=1, starts=1)
    assert [fit.optimum(maximize=True).setting[name] for name in "zg"] != ["c", "q"]
    with pytest.raises(qq.InputError, match="every level combination"):
        fit.effects()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.effects("uu"), "Did you mean 'u'"),
        (lambda fit: fit.effects("u", "u"), "two different"),
        (lambda fit: fit.optimum(constraints={"y": 3}), r"\(lower, upper\)"),
        (lambda fit: fit.optimum("cost"), "response cannot be 'cost'"),
        (lambda fit: fit.optimum(within={"z": ["d"]}), "'d' is not a known level"),
        (lambda fit: fit.suggest(0), "n must be"),
        (lambda fit: fit.suggest(2, maximize=True), "criterion='improvement'"),
        (lambda fit: fit.kfold(100), "more than the 72"),
    ],
)
def test_a_bad_question_gets_a_clear_error(fit, call, message):
    with pytest.raises(qq.InputError, match=message):
        call(fit)
