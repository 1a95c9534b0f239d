"""Correlations that are held positive, and Student's t for a point fit."""

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from scipy import stats
from tables import NOISY, REPLICATED, SETTLED, assert_same_mode, mixed_model, mixed_table, seeds

import bayesqq as qq

NEW = mixed_table(5, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])


@pytest.mark.parametrize("method", ["mle", "map", "sample", "quick"])
@pytest.mark.parametrize("seed", seeds(3))
def test_mirrored_levels_get_no_negative_correlation(method, seed):
    table = qq.examples.zhou_cosines(seed=seed).train
    fit = qq.fit(table, "y", structure="product", correlation="positive", method=method, seed=1)
    assert fit.converged
    assert fit.parameters["correlation_z"].min() >= 0
    assert fit.correlation().loc[1, 3] > fit.correlation().loc[1, 2]


def test_the_constraint_costs_nothing_where_the_best_matrix_is_positive():
    """This matrix is out of reach of angles below a right angle, since 0.35 is less than 0.8 squared."""
    matrix, rng = np.array([[1, 0.8, 0.8], [0.8, 1, 0.35], [0.8, 0.35, 1]]), np.random.default_rng(0)
    x, z = np.tile(np.linspace(0, 1, 60), 3), np.repeat(range(3), 60)
    y = np.linalg.cholesky(matrix[z][:, z] * np.exp(-30 * np.abs(x[:, None] - x))) @ rng.standard_normal(180)
    table = pd.DataFrame({"x": x, "z": z.astype(str), "y": y})
    free, held = (qq.Model(table, "y", kernel="exponential", correlation=c).mle(1) for c in ("UC", "positive"))
    assert_same_mode(held, free.standard_errors())
    assert held.log_likelihood == pytest.approx(free.log_likelihood, abs=SETTLED)


@pytest.mark.parametrize("options", [{}, {"mean": "1 + x + kind"}, {"table": NOISY, "noise": "estimate"}])
def test_the_mle_has_the_classical_t_interval(options):
    fit = mixed_model(**options, jitter=1e-8).mle(seed=1, starts=2)
    dense = Dense(options.get("table", mixed_table()), fit.parameters, options, 1e-8)
    (mean, covariance), (n, terms) = dense.predict(NEW), dense.F.shape
    expected = stats.t(n - terms, mean, np.sqrt(covariance.diagonal() * n / (n - terms))).interval(0.9)
    predicted = fit.predict(NEW, 0.9, student=True)
    assert pytest.approx(np.array(expected), rel=1e-5) == predicted[["lower", "upper"]].to_numpy().T
    assert predicted[["mean", "sd"]].equals(fit.predict(NEW)[["mean", "sd"]])


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "log", "limits": (None, 5.1)},
        {"priors": qq.Priors(variance=qq.InverseGamma(3, 2), beta=qq.ConjugateNormal(1.0, 4))},
        {"structure": "independent", "qualitative": ["kind"]},
    ],
)
def test_the_map_fits_interval_is_that_of_the_posterior_of_the_variance(options):
    options = {"qualitative": []} | options
    model = mixed_model(mixed_table(12), **options)
    mode = model.map(seed=1, fixed={"roughness": {"x": 0.05, "w": 2.0}})
    posterior = model.sample(seed=1, method="quick", draws=1000, fixed={"roughness": {"x": 0.05, "w": 2.0}})
    student, normal, drawn = mode.predict(NEW, student=True), mode.predict(NEW), posterior.predict(NEW)
    assert (np.abs(student["lower"] - drawn["lower"]) < 0.4 * np.abs(normal["lower"] - drawn["lower"])).all()
    assert student["upper"].to_numpy() == pytest.approx(drawn["upper"], rel=0.03)


def test_student_is_refused_where_there_is_no_t():
    for fit, message in [
        (mixed_model().sample(seed=1, method="quick"), "is for mle"),
        (mixed_model(REPLICATED, noise="replicates").mle(seed=1, starts=1), "Use sample"),
        (mixed_model().mle(seed=1, starts=1, fixed={"variance": 1.0}), "variance to be free"),
    ]:
        with pytest.raises(qq.InputError, match=message):
            fit.predict(NEW, student=True)
