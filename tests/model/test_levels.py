"""Levels that have few runs or none, and the choice of a form for their correlations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tables import LEAST_COVERAGE, strata

import bayesqq as qq
from bayesqq._inference.log_density import LogDensity
from bayesqq._model.fixed import Fixed
from bayesqq._model.levels import UncertainLatent
from bayesqq._predict import Covariance, locate
from bayesqq._program import Density
from bayesqq._stan.engines import choose_engine

SLOPES = {"A": 0, "B": 0.5, "C": -0.4, "D": 1}
UNIT = {"x": (0, 1), "w": (0, 1)}
pytestmark = pytest.mark.usefixtures("few_folds")


def sloped(levels, rng, noise=0.0, slopes=SLOPES):
    table = pd.DataFrame({"x": rng.random(len(levels)), "w": rng.random(len(levels))})
    y = np.sin(4 * table["x"]) + table["w"] ** 2 + np.array([slopes[z] for z in levels]) * (1 + table["x"])
    return table.assign(z=pd.Categorical(list(levels), list(SLOPES)), y=y + noise * rng.standard_normal(len(y)))


def phased(m, each, seed, phases=None):
    """Unless `phases` are given, the levels' are random."""
    rng = np.random.default_rng(seed)
    phases = np.random.default_rng(m).uniform(0, 4, m) if phases is None else np.asarray(phases)
    z, x, w = np.tile(np.arange(m), each), *rng.random((2, m * each))
    y = np.sin(4 * x + phases[z]) + w * np.cos(phases[z] / 2)
    return pd.DataFrame({"x": x, "w": w, "z": [f"L{k}" for k in z], "y": y})


def coverage(fit, test):
    band = fit.predict(test.drop(columns="y"))
    return test["y"].between(band["lower"], band["upper"]).mean()


@pytest.fixture(scope="module")
def unrun():
    return qq.fit(sloped("ABC" * 10, np.random.default_rng(0)), "y", seed=1)


@pytest.fixture(scope="module")
def families():
    """Fifteen levels in three families."""
    return qq.fit(phased(15, 6, 0, np.arange(15) % 3 * 1.5 + np.arange(15) / 100), "y", seed=1)


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far from all the runs")  # some designs leave a corner empty
@pytest.mark.parametrize("runs", [0, 1, 2, 3])
def test_intervals_hold_at_a_level_that_has_few_runs(runs):
    """The four slopes are from one normal population, so the last lies at Student's t from the other three."""
    shares = []
    for seed, t in enumerate(strata(stats.t(2), 20)):
        rng, noise = np.random.default_rng([seed, runs]), 0.03 * (seed % 2)
        others = rng.normal(0, 0.6, 3)
        slopes = dict(zip("ABCD", [*others, others.mean() + t * others.std(ddof=1) * np.sqrt(1 + 1 / 3)], strict=True))
        table = sloped("ABC" * 10 + "D" * runs, rng, noise, slopes)
        fit = qq.fit(table, "y", noise="estimate" if noise else "auto", bounds=UNIT, draws=16, seed=1)
        shares.append(coverage(fit, sloped("D" * 50, rng, slopes=slopes)))
    assert np.mean(shares) > LEAST_COVERAGE


@pytest.mark.thorough
@pytest.mark.slow
def test_intervals_hold_when_only_one_level_was_run_well():
    shares = []
    for seed, slope in enumerate(strata(stats.norm(0, 0.8), 20)):
        rng, slopes = np.random.default_rng(seed), {"A": 0, "B": slope}
        fit = qq.fit(sloped("A" * 15 + "B", rng, slopes=slopes), "y", bounds=UNIT, draws=16, seed=1)
        shares.append(coverage(fit, sloped("B" * 50, rng, slopes=slopes)))
    assert np.mean(shares) > LEAST_COVERAGE


def test_a_level_with_no_runs_is_the_average_of_the_others_with_about_their_spread(unrun):
    found = unrun.predict({"x": 0.5, "w": 0.5, "z": list("ABCD")})
    means = found["mean"].to_numpy()
    assert means[3] == pytest.approx(means[:3].mean(), abs=0.02)
    students = stats.t(2).ppf(0.975) * means[:3].std(ddof=1) * np.sqrt(1 + 1 / 3)
    assert 0.5 < (found["upper"] - found["lower"]).iloc[3] / 2 / students < 2
    assert "z has no runs at D" in str(unrun)


def test_a_terms_extension_is_that_of_an_average_plus_a_deviation(unrun):
    root = np.random.default_rng(0).standard_normal((3, 3))
    matrix, maps = root @ root.T, np.vstack([np.eye(3), np.full(3, 1 / 3)])
    centring = np.eye(3) - 1 / 3
    sample_variance = np.trace(centring @ matrix @ centring) / 2  # as it is expected to be
    expected = maps @ matrix @ maps.T + np.diag([0, 0, 0, 0.7 * sample_variance * (1 + 1 / 3)])
    assert unrun._problem.terms[0].extended(matrix, 0.7) == pytest.approx(expected)


def test_joint_draws_and_a_saved_fit_agree_on_a_level_with_no_runs(unrun, tmp_path):
    new = {"x": [0.2, 0.8], "w": 0.5, "z": "D"}
    unrun.save(tmp_path / "fit.nc")
    assert qq.load(tmp_path / "fit.nc").predict(new).to_numpy() == pytest.approx(unrun.predict(new).to_numpy())
    draws = np.asarray(unrun.predict_draws(new, draws=4000, seed=1))
    assert draws.std(axis=0) == pytest.approx(unrun.predict(new)["sd"].to_numpy(), rel=0.1)


@pytest.mark.parametrize("correlation", ["auto", "latent", "unrestricted", "multiplicative"])
def test_order_declares_a_level_under_any_form_and_other_levels_are_errors(correlation):
    table = sloped("ABC" * 8, np.random.default_rng(0)).astype({"z": str})
    fit = qq.fit(table, "y", order={"z": list("ABCD")}, correlation=correlation, method="map", starts=1, seed=1)
    sd = fit.predict({"x": 0.5, "w": 0.5, "z": list("AD")})["sd"]
    assert sd.iloc[1] > 10 * sd.iloc[0]
    with pytest.raises(qq.InputError, match="'E' is not a known level"):
        fit.predict({"x": 0.5, "w": 0.5, "z": "E"})


def test_the_papers_model_and_a_lone_level_refuse_a_level_with_no_runs():
    new, rng = {"x": 0.5, "w": 0.5, "z": "D"}, np.random.default_rng(0)
    papers = qq.Model(sloped("ABC" * 8, rng), "y").map(seed=1)
    with pytest.raises(qq.InputError, match=r"'D' of 'z' was never run.*qq\.fit"):
        papers.predict(new)
    assert "D" not in set(papers.suggest(6)["z"])
    with pytest.raises(qq.InputError, match="Run a second level"):
        qq.fit(sloped("A" * 12, rng), "y", qualitative="z", seed=1).predict(new)


@pytest.mark.filterwarnings("ignore:After the first")  # whether later runs can improve rests on the draws
def test_suggestions_reach_a_level_with_no_runs_and_optima_do_not(unrun):
    assert unrun.suggest(1)["z"].iloc[0] == "D"
    assert "D" in set(unrun.suggest(2, criterion="improvement", maximize=True)["z"])
    assert set(unrun.suggest(2, within={"z": ["A", "B"]})["z"]) <= {"A", "B"}
    assert unrun.optimum(maximize=True).setting["z"] == "B"


@pytest.mark.parametrize("option", [{"mean": "1 + z"}, {"noise": qq.EstimatedNoise(by="z")}, {"normalize": True}])
def test_suggestions_keep_to_the_levels_that_an_option_needs_runs_of(option):
    fit = qq.fit(sloped("ABC" * 8, np.random.default_rng(0), 0.05), "y", draws=20, seed=1, **option)
    assert "D" not in set(fit.suggest(3)["z"])


def test_a_campaign_starts_from_ten_runs_and_forty_reagents():
    rng, names = np.random.default_rng(0), [f"R{k}" for k in range(40)]
    table = pd.DataFrame({"x": rng.random(10), "reagent": pd.Categorical(rng.choice(names, 10), names)})
    fit = qq.fit(table.assign(y=rng.normal(50, 15, 10)), "y", noise="estimate", seed=1)
    batch = fit.suggest(5, criterion="improvement", maximize=True)
    assert set(batch["reagent"]) - set(table["reagent"])


def test_a_fold_predicts_the_level_whose_only_run_it_holds_out():
    fit = qq.fit(sloped("ABC" * 6 + "D", np.random.default_rng(0)), "y", draws=20, seed=1)
    assert len(fit.kfold(3, seed=1).dropna()) == 19


@pytest.mark.parametrize("responses", ["y", ["y", "y2"]])
def test_stan_and_numpy_agree_on_the_process_of_sparse_levels(responses):
    rng = np.random.default_rng(0)
    table = sloped("AB" * 6 + "CCD", rng).assign(u=list("pq" * 7 + "r"), y2=rng.random(15))
    options = {"structure": "adaptive", "transform": "none", "quantitative": ["x", "w"]}
    problem = qq.Model(table, responses, **options)._problem
    assert problem.components[-1].levels == {0: (2, 3), 1: (2,)}
    density = LogDensity(problem, Density.LIKELIHOOD, Fixed(), choose_engine("auto"))
    raw = density.start + 0.3 * rng.standard_normal((2, len(density.start)))
    points, expected = locate(problem, problem.points), []
    for k in range(2):
        draw = density.draws(raw)[k]
        covariance = Covariance(problem, draw)
        matrix = covariance.between(points, points)
        assert covariance.variance(points) == pytest.approx(matrix.diagonal())
        normal = stats.multivariate_normal(
            problem.regressors @ draw["beta"], matrix + np.diag(covariance.white(points))
        )
        expected.append(normal.logpdf(problem.y))
    assert np.diff(density.gradients(raw)[0]) == pytest.approx(np.diff(expected), abs=1e-4)


def test_the_latent_matrix_is_an_average_over_positions_and_its_prior_their_divergence():
    problem = qq.Model(phased(5, 4, 0), "y", structure="adaptive")._problem.with_forms({0: UncertainLatent(2)})
    density, rng = LogDensity(problem, Density.PRIOR, Fixed(), choose_engine("auto")), np.random.default_rng(0)
    (target,), raw = density.targets, density.start + 0.5 * rng.standard_normal(len(density.start))
    point = target.named(raw)
    place, population = point["places_1"].reshape(2, 5).T, np.exp(point["log_population_1"])
    sd = (1 / population + np.exp(point["log_precision_1"])[:, None]) ** -0.5
    u = rng.normal(place, sd, (100_000, 5, 2))
    kernels = np.exp(-((u[:, :, None] - u[:, None]) ** 2).sum(axis=3)) + np.exp(point["log_linear_1"]) * u @ u.swapaxes(
        1, 2
    )
    scale = kernels.mean(axis=0).diagonal() ** -0.5
    margin = 4.5 * 0.5 / np.sqrt(len(u))
    expected = kernels.mean(axis=0) * np.outer(scale, scale)
    assert density.draws(raw[None]).correlation(0)[0] == pytest.approx(expected, abs=margin)

    at_origin = np.where(target.names == "places_1", 0, raw)
    values = density.gradients(np.array([at_origin, raw]))[0]
    assert values[0] - values[1] == pytest.approx((place**2 / population).sum() / 2)


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize("reach", [1, 4], ids=["alike", "some opposite"])
def test_the_full_posterior_samples_the_latent_positions(reach, tmp_path):
    phases = np.linspace(0, reach, 8)
    quick, test = qq.fit(phased(8, 6, 0, phases), "y", draws=4, seed=1), phased(8, 20, 1, phases)
    quick.model.sample(seed=1, chains=2, draws=6, warmup=12).save(tmp_path / "fit.nc")
    full = qq.load(tmp_path / "fit.nc")
    assert "latent with sampled positions" in str(full.model)
    assert full.score(test)["nse"] > 0.99
    assert "latent with uncertain positions" in str(full.model.sample(seed=1, method="quick", draws=4).model)


@pytest.mark.parametrize("m", [9, 12, 13, 18])
def test_the_default_learns_which_levels_are_alike_at_any_number_of_them(m):
    train, test = phased(m, 6, 1), phased(m, 15, 2)
    fit, plain = (qq.fit(train, "y", correlation=form, draws=40, seed=1) for form in ("auto", "exchangeable"))
    assert "z: latent with uncertain positions" in repr(fit.model)
    assert fit.score(test)["rmse"] < 0.5 * plain.score(test)["rmse"]
    assert coverage(fit, test) > 0.85


@pytest.mark.parametrize(("m", "form"), [(6, "unrestricted"), (14, "exchangeable")])
def test_levels_that_only_shift_the_response_keep_the_plain_form(m, form):
    rng = np.random.default_rng(0)
    table = phased(m, 6, 0, np.zeros(m))
    table["y"] += np.tile(rng.standard_normal(m), 6) + rng.normal(0, 0.1, len(table))
    model = qq.Model(table, "y", structure="adaptive", noise="estimate")
    assert f"z: {form} (a fit may choose latent)" in repr(model)
    fit = model.sample(method="quick", seed=1)
    assert f"z: {form}\n" in repr(fit.model) and "alike" not in str(fit)
    assert fit.summary().equals(qq.fit(table, "y", noise="estimate", correlation=form, seed=1).summary())


def test_the_printout_names_the_levels_that_behave_alike(families):
    for first in range(3):
        assert f"({', '.join(f'L{k}' for k in range(first, 15, 3))})" in str(families)
    assert "these levels of z behave alike" in families._repr_html_()


def test_the_chosen_form_is_saved_refitted_and_exported(families, tmp_path):
    families.save(tmp_path / "fit.nc")
    loaded, new = qq.load(tmp_path / "fit.nc"), families.model._problem.runs.table[:5].assign(x=0.5).drop(columns="y")
    assert loaded.model._problem.specification.forms == families.model._problem.specification.forms
    assert loaded.predict(new).to_numpy() == pytest.approx(families.predict(new).to_numpy())
    assert "uncertain_latent(" in loaded.model.stan_code()
    assert loaded.model.map(seed=1, starts=1).predict(new)["mean"].to_numpy() == pytest.approx(
        families.predict(new)["mean"].to_numpy(), abs=0.05
    )


def test_a_named_form_a_held_matrix_and_the_likelihood_leave_nothing_to_choose():
    table = phased(9, 6, 1)
    fits = [
        qq.fit(table, "y", correlation="unrestricted", draws=10, seed=1),
        qq.fit(table, "y", fixed={"correlation": {"z": np.eye(9)}}, draws=10, seed=1),
        qq.fit(table, "y", method="mle", starts=1, seed=1),
    ]
    assert all("z: unrestricted\n" in repr(fit.model) for fit in fits)


@pytest.mark.parametrize("strength", [0, 1])
def test_a_large_table_learns_interactions_beside_main_effects_and_invents_none(strength):
    rng, (a, b) = np.random.default_rng(0), np.indices((36, 36)).reshape(2, -1)
    first, second = rng.standard_normal((2, 36, 4))
    interaction = strength * (first[a, 1:] * second[b, 1:]).sum(axis=1)
    y = 3 * (first[a, 0] + second[b, 0]) + interaction + rng.normal(0, 0.3, len(a))
    table = pd.DataFrame({"a": a.astype(str), "b": b.astype(str), "y": y}).sample(frac=1, random_state=0)
    declared = {"a": [*map(str, range(36)), "new"]}
    fit = qq.fit(table[:1000], "y", qualitative=["a", "b"], order=declared, noise="estimate", draws=10, seed=1)
    assert "a: latent from profiles" in repr(fit.model) and "kfold() measures them again" in fit.diagnostics()
    scores = fit.score(table[1000:])
    assert scores["rmse"] < np.hypot(1.2 * 0.3, 0.4 * interaction.std())  # an additive fit has all of the second
    assert scores["coverage"] > 0.85
    new = fit.predict({"a": ["0", "new"], "b": "0"})["sd"]
    assert new.iloc[1] == pytest.approx(3 * first[:, 0].std(), rel=0.4) and new.iloc[0] < new.iloc[1] / 2


@pytest.mark.thorough
@pytest.mark.slow
def test_a_large_table_has_intervals_that_hold_for_runs_that_its_profiles_never_saw():
    rng, (a, b), coverages = np.random.default_rng(0), np.indices((50, 50)).reshape(2, -1), []
    for seed in range(8):
        first, second = rng.standard_normal((2, 50, 3))
        y = 2 * (first[a, 0] + second[b, 0]) + (first[a] * second[b]).sum(axis=1) + 0.3 * rng.standard_t(3, len(a))
        table = pd.DataFrame({"a": a.astype(str), "b": b.astype(str), "y": y}).sample(frac=1, random_state=seed)
        fit = qq.fit(table[:1000], "y", qualitative=["a", "b"], noise="estimate", draws=10, seed=seed)
        coverages.append(fit.score(table[1000:])["coverage"])
    # Each fit sets its width from 400 runs, and is scored on 1,500.
    assert np.mean(coverages) == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 * (1 / 400 + 1 / 1500) / 8))


def test_the_map_stacks_the_names_of_levels_that_coincide(families):
    ax = qq.plots.levels(families)
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent().shrunk(0.8, 0.6) for label in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
