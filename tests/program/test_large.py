"""Many runs, and many levels."""

import itertools

import joblib
import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy.spatial.distance import pdist
from scipy.stats import chi2, multivariate_normal
from tables import (
    CASES,
    ROUNDING,
    SAME_MODE,
    SIGMAS,
    at_parameters,
    mixed_model,
    mixed_table,
    short_of_a_block_mode,
    sweep,
)

import bayesqq as qq
from bayesqq._model.fixed import Fixed
from bayesqq._model.parameters import parameter_dataset
from bayesqq._predict import Emulator, local
from bayesqq._program import Density, Target, vecchia
from bayesqq._stan.engines import Embedded

COLUMNS = ["x", "w", "grade", "kind", "y"]
NEW = mixed_table(300, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])
pytestmark = pytest.mark.usefixtures("few_folds")


def stan_and_dense(options):
    """Stan's log-likelihood at some points, and the dense model at each."""
    target = Target(mixed_model(**options, approximation="vecchia", jitter=1e-6)._problem, Density.LIKELIHOOD, Fixed())
    stan = Embedded(target.program)
    points = target.hold(target.start(8.0) + 0.5 * np.random.default_rng(0).standard_normal((3, len(target.names))))
    parameters = [parameter_dataset(target.problem, target.draws(stan.variables(raw[None])), None) for raw in points]
    return (
        target,
        stan.gradients(points)[0],
        [Dense(options.get("table", mixed_table()), each, options, 1e-6) for each in parameters],
    )


@pytest.mark.parametrize("case", sweep([case for case in CASES if case != "independent"]))
def test_one_block_is_the_exact_likelihood(case):
    target, values, models = stan_and_dense(CASES[case])
    assert len(target.blocks.members) == 1
    assert np.diff(values) == pytest.approx(np.diff([model.log_likelihood() for model in models]), rel=1e-7, abs=1e-5)


def test_several_blocks_see_each_run_once_given_earlier_ones(monkeypatch):
    monkeypatch.setattr(vecchia, "_LARGEST", 4)
    target, values, models = stan_and_dense({"table": mixed_table(43), "structure": "additive"})
    rows, seen, expected = target.problem.repeats.first_run, [], np.zeros(len(models))
    for members, first in zip(target.blocks.members, target.blocks.first_new, strict=True):
        assert set(members[:first]) <= set(seen)
        seen += list(members[first:])
        for k, model in enumerate(models):
            for sign, some in [(1, rows[members]), (-1, rows[members[:first]])][: 1 + (first > 0)]:
                mean = model.F[some] @ model.parameters["beta"].to_numpy()
                expected[k] += sign * multivariate_normal(mean, model.K[np.ix_(some, some)]).logpdf(model.y[some])
    assert sorted(seen) == list(range(43))
    assert np.diff(values) == pytest.approx(np.diff(expected), abs=1e-5)


def exact_and_blocked(rows):
    """Two models of seven parameters: two roughnesses, two correlations, two variances and the mean."""
    table = mixed_table(rows, noise=0.1)
    return (mixed_model(table, noise="estimate", correlation="EC", approximation=name) for name in ("none", "vecchia"))


def exact_and_blocked_fits(rows):
    exact, blocked = exact_and_blocked(rows)
    return exact.mle(seed=1, starts=1), blocked.mle(seed=1)


def test_blocks_lose_no_more_given_their_neighbours_than_given_random_earlier_runs():
    """The approximation's own error, with no climb: its Kullback-Leibler divergence from the exact likelihood."""
    table, (exact, blocked) = mixed_table(400, noise=0.1), exact_and_blocked(400)
    fixed = {
        "roughness": {"x": 0.04, "w": 1.5},
        "correlation": {"grade": 0.9 + 0.1 * np.eye(4), "kind": 0.9 + 0.1 * np.eye(2)},
        "variance": 1.0,
        "noise_variance": 0.01,
    }
    K, data = Dense(table, exact.mle(fixed=fixed, starts=1).parameters, {}, 0).K, blocked.stan_data()
    rows = np.argsort(table["x"].to_numpy())[np.argsort(np.argsort(data["x"][:, 0]))]

    def divergence(choose):
        seen, total = [], -np.linalg.slogdet(K)[1] / 2
        for members, first in zip(rows[data["members"] - 1], data["first_new"] - 1, strict=True):
            some = [*choose(members[:first], seen), *members[first:]]
            total += np.log(np.linalg.cholesky(K[np.ix_(some, some)]).diagonal()[first:]).sum()
            seen += list(members[first:])
        return total

    rng = np.random.default_rng(0)
    by_chance = [divergence(lambda near, seen: rng.choice(seen, len(near), replace=False)) for _ in range(10)]
    assert 0 < divergence(lambda near, _: near) < np.mean(by_chance) + SIGMAS * np.std(by_chance)


def test_with_one_block_the_climb_nears_the_exact_maximum():
    exact, blocked = (fit.log_likelihood for fit in exact_and_blocked_fits(80))
    assert -SAME_MODE < exact - blocked < short_of_a_block_mode(7)


def test_it_predicts_about_as_well_as_the_exact_fit():
    exact, approximate = exact_and_blocked_fits(400)
    assert "block Vecchia" in repr(approximate.model)

    # At this size the blocks only choose the parameters. Given those, the answers are the exact ones.
    held = exact.model.mle(fixed=at_parameters(approximate), starts=1)
    assert approximate.log_likelihood == pytest.approx(held.log_likelihood, abs=ROUNDING)
    assert approximate.predict(NEW).to_numpy() == pytest.approx(held.predict(NEW).to_numpy(), rel=ROUNDING)

    # The blocks may cost as much as the data leave in doubt, which is the exact likelihood's 95% region.
    lost = exact.log_likelihood - held.log_likelihood
    assert -SAME_MODE < lost < chi2(7).ppf(0.95) / 2 + short_of_a_block_mode(7)
    assert approximate.score(NEW, noise=False)["crps"] < 1.1 * exact.score(NEW, noise=False)["crps"]


def test_two_replicates_do_not_make_the_intervals_too_narrow():
    def runs(copies, seed):
        x = np.linspace(0, 1, 60).repeat(copies)
        return pd.DataFrame({"x": x, "y": np.random.default_rng(seed).normal(np.sin(5 * x), 0.3).round(1)})

    fits = [qq.fit(runs(2, seed), "y", approximation="vecchia", seed=1) for seed in range(3)]
    assert np.mean([fit.score(runs(10, 9))["coverage"] for fit in fits]) > 0.9


def test_a_sampled_posterior_predicts_from_many_draws():
    model = mixed_model(mixed_table(40, noise=0.1), noise="estimate", correlation="EC")
    exact, blocked = (
        each.sample(seed=1, chains=2, draws=70, warmup=60) for each in (model, model._variant(approximation="vecchia"))
    )
    assert blocked.predict(NEW)["sd"].mean() == pytest.approx(exact.predict(NEW)["sd"].mean(), rel=0.12)
    with pytest.warns(qq.DataWarning, match="no `log_likelihood`"):
        assert blocked.to_arviz().posterior_predictive["y"].shape == (2, 70, 40)


@pytest.fixture(scope="module")
def large():
    return qq.fit(mixed_table(700, noise=0.1)[COLUMNS], "y", noise="estimate", seed=1)


@pytest.fixture
def in_cells(large, monkeypatch):
    """The same fit, as it would predict with many more runs."""
    monkeypatch.setattr("bayesqq._predict.emulator.EXACT_POINTS", 100)
    for name, size in {"_CELL": 100, "_NEAR": 300, "_SPREAD": 60, "_KEPT": 3}.items():
        monkeypatch.setattr(local, name, size)
    return qq.Fit(large.model, large._analysis.checked, large._arguments)


@pytest.mark.slow
def test_cells_predict_nearly_as_one_solve_does(large, request):
    exact, exact_loo, exact_effect = large.predict(NEW), large.loo(), large.effects("x")
    fit = request.getfixturevalue("in_cells")
    predicted = fit.predict(NEW)
    assert not predicted.equals(exact)
    assert np.sqrt(np.mean(((predicted["mean"] - exact["mean"]) / predicted["sd"]) ** 2)) < 0.8
    assert (predicted["sd"] >= 0.999 * exact["sd"]).all()
    pd.testing.assert_frame_equal(fit.predict(NEW[5:6]), predicted[5:6], rtol=1e-8)
    assert fit.loo()["mean"].to_numpy() == pytest.approx(exact_loo["mean"], abs=0.15)
    assert fit.effects("x")["mean"].to_numpy() == pytest.approx(exact_effect["mean"], abs=0.15)
    by_cells, at_once = (each._analysis.emulator.process(0).surprises() for each in (fit, large))
    assert np.nanmedian(np.abs(by_cells - at_once)) < 0.2  # point by point; unrelated ones would differ by about 1
    paths = fit.predict_draws(NEW[:20], draws=4000, seed=1)
    assert paths.std("draw").to_numpy() == pytest.approx(predicted["sd"][:20], rel=0.1)
    assert fit._analysis.emulator.process(0).log_likelihood() == pytest.approx(
        large._analysis.emulator.process(0).log_likelihood(), abs=30
    )


@pytest.mark.slow
def test_everything_works_on_a_large_fit(in_cells, tmp_path):
    fit = in_cells
    assert "block Vecchia" in repr(fit) and "On held-out runs" in fit.diagnostics()
    assert 0.9 < fit.score(mixed_table(500, seed=5, noise=0.1))["coverage"] < 0.99
    best = fit.optimum(maximize=True)
    assert best.prediction["mean"].item() == pytest.approx(5, abs=0.15)
    with pytest.warns(qq.DataWarning, match="approximate posterior"):
        exported = fit.to_arviz(predictions=NEW[:5])
    assert {exported[group].sizes["draw"] for group in ("posterior", "predictions", "posterior_predictive")} == {200}
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qq.load(tmp_path / "fit.nc").predict(NEW), fit.predict(NEW))
    fit.report(tmp_path / "fit.html")


@pytest.mark.slow
def test_cells_spread_over_a_dask_cluster(in_cells):
    from distributed import Client, get_task_stream

    serial = in_cells.predict(NEW)
    cluster = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with Client(**cluster), get_task_stream() as stream, joblib.parallel_config(backend="dask"):
        pd.testing.assert_frame_equal(in_cells.predict(NEW), serial)
    assert len(stream.data) > 1


@pytest.mark.parametrize(
    ("rows", "call", "message"), [(7_000, qq.Model, "approximation='vecchia'"), (151_000, qq.fit, "150,000")]
)
def test_a_table_past_the_limits_is_refused_with_a_remedy(rows, call, message):
    with pytest.raises(qq.InputError, match=message):
        call({"x": np.linspace(0, 1, rows) ** 1.1, "y": np.sin(np.arange(rows))}, "y")


def hidden_likenesses(seed):
    """Each of 20 levels has two hidden properties, and every pair of levels is a run."""
    rng = np.random.default_rng(seed)
    hidden, codes = rng.standard_normal((20, 2)), rng.permutation(list(itertools.product(range(20), range(24))))
    a, b = hidden[codes[:, 0]], np.linspace(-2, 2, 24)[codes[:, 1]]
    y = np.sin(a[:, 0] + 2 * b) + 0.5 * a[:, 1] * b + 0.05 * rng.standard_normal(len(b))
    return hidden, pd.DataFrame(
        {"element": [f"e{k}" for k in codes[:, 0]], "batch": [f"b{k}" for k in codes[:, 1]], "y": y}
    )


@pytest.mark.thorough
@pytest.mark.slow
def test_many_levels_are_found_to_be_alike_once_the_runs_can_show_it():
    hidden, table = hidden_likenesses(0)
    train, test = table[:440], table[440:]
    fit, plain = (qq.fit(train, "y", noise="estimate", seed=1, draws=20, correlation=form) for form in ("auto", "EC"))
    assert "element: exchangeable" in repr(qq.Model(train[:100], "y", structure="adaptive"))
    assert fit.score(test)["rmse"] < 0.5 * plain.score(test)["rmse"]
    names, pairs = [f"e{k}" for k in range(20)], np.triu_indices(20, 1)
    distance = np.linalg.norm(hidden[:, None] - hidden, axis=-1)[pairs]
    assert np.corrcoef(fit.correlation("element").loc[names, names].to_numpy()[pairs], distance)[0, 1] < -0.6
    places = {label.get_text(): label.xy for label in qq.plots.levels(fit, "element").texts}
    assert np.corrcoef(pdist([places[name] for name in names]), distance)[0, 1] > 0.6


def test_the_fine_scale_of_many_levels_equals_its_formula(monkeypatch):
    monkeypatch.setattr("bayesqq._model.defaults._RUNS_TO_PLACE", 20)
    table = hidden_likenesses(0)[1][:440]
    problem = qq.Model(table, "y", structure="adaptive", transform="none", jitter=1e-4)._problem
    target = Target(problem, Density.LIKELIHOOD, Fixed())
    stan, expected = Embedded(target.program), []
    points = target.start() + 0.5 * np.random.default_rng(0).standard_normal((2, len(target.names)))
    for raw in points:
        draws = target.draws(stan.variables(raw[None]))
        assert np.ptp(draws["level_scale_1"]) > 1
        expected.append(Emulator(problem, draws, with_prior=False).process(0).log_likelihood())
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-5)


@pytest.mark.parametrize("structure", ["product", "adaptive"])
def test_descriptors_predict_a_level_that_has_no_runs_with_wider_intervals(structure, tmp_path):
    rng = np.random.default_rng(0)
    known = pd.DataFrame(
        {"solvent": [f"s{k}" for k in range(9)], "polarity": np.linspace(0, 1, 9), "price": rng.random(9)}
    )
    table = known.loc[np.resize(range(9), 90)].assign(t=rng.random(90))
    table = table.assign(y=np.sin(3 * table["t"] + 2 * table["polarity"]) + 0.02 * rng.standard_normal(90))[
        ["solvent", "t", "y"]
    ]
    is_new = table["solvent"] == "s4"
    options = {"structure": structure, "correlation": {"solvent": qq.Descriptors(known)}, "noise": "estimate"}
    qq.fit(table[~is_new], "y", seed=1, draws=16, **options).save(tmp_path / "fit.nc")
    fit = qq.load(tmp_path / "fit.nc")
    assert fit.score(table[is_new])["rmse"] < 0.06
    assert fit.predict(table[is_new])["sd"].mean() > fit.predict(table[is_new].assign(solvent="s3"))["sd"].mean()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"size": [1.0]}, ["a"]), "Level 'b' of 'kind' has 0 rows"),
        (pd.DataFrame({"size": [1, np.nan]}, ["a", "b"]), "'size', row b: the descriptor is missing"),
        (pd.DataFrame({"size": [1, 1]}, ["a", "b"]), "No descriptor of 'kind' varies"),
        ([1, 2], "must be a DataFrame"),
    ],
)
def test_faulty_descriptors_are_named(table, message):
    with pytest.raises(qq.InputError, match=message):
        mixed_model(correlation={"kind": qq.Descriptors(table)})


def test_the_map_of_equally_alike_levels_shows_no_clusters():
    table = hidden_likenesses(0)[1][:100].drop(columns="batch").assign(x=np.linspace(0, 1, 100) ** 2)
    ax = qq.plots.levels(qq.Model(table, "y", correlation="EC").map(seed=1, starts=1))
    assert "equally alike" in ax.get_title()
    assert np.linalg.norm([label.xy for label in ax.texts], axis=1) == pytest.approx(1)
