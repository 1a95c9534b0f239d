"""Figures from the papers, as an independent NumPy prototype confirmed them."""

import numpy as np
import pytest
from scipy.optimize import minimize
from tables import SETTLED, seeds

import bayesqq as qq

QIAN = qq.examples.qian()


def figures(fit):
    parameters = fit.parameters
    return [parameters[name].item() for name in ("roughness", "variance", "beta")]


def test_qians_levels_alone():
    fit = QIAN.model(structure="independent").mle(seed=1)
    parameters = fit.parameters
    assert parameters["roughness"].to_numpy().ravel() == pytest.approx([115.86, 25.65], rel=0.01)
    assert parameters["variance"].to_numpy() == pytest.approx([1.732, 30.16], rel=0.01)
    assert parameters["beta"].to_numpy() == pytest.approx([-0.0024, -2.086], rel=0.01, abs=5e-5)
    assert fit.score(QIAN.test)["rmse"] == pytest.approx(1.206, rel=0.01)


def test_qians_table_3_at_its_fixed_parameters():
    matrix = [[1, np.exp(-20)], [np.exp(-20), 1]]
    fit = QIAN.model().mle(fixed={"roughness": {"x": 27.48}, "correlation": {"z": matrix}})
    assert figures(fit) == pytest.approx([27.48, 16.759, -1.066], rel=0.01)
    assert fit.score(QIAN.test)["rmse"] == pytest.approx(1.025, rel=0.01)
    assert fit.log_likelihood == pytest.approx(-30.503, abs=0.01)


@pytest.mark.parametrize(
    "fit_by", [lambda **o: QIAN.model(**o).mle(1), lambda **o: QIAN.model(priors="flat", **o).map(2)]
)
def test_qians_maximum(fit_by, engine):
    fit = fit_by(engine=engine)
    assert fit.converged
    assert figures(fit) == pytest.approx([23.10, 18.53, -0.970], rel=0.01)
    assert fit.correlation("z").loc[1, 2] == pytest.approx(0.482, rel=0.01)
    assert fit.score(QIAN.test)["rmse"] == pytest.approx(0.971, rel=0.01)
    assert fit.log_likelihood == pytest.approx(-29.780, abs=0.01)


@pytest.mark.parametrize("seed", seeds(3))
def test_a_search_over_the_entries_of_the_matrix_does_not_beat_the_angles(seed):
    """Qian's formulation: the entries are free, and the matrix is constrained to be positive definite."""
    example = qq.examples.chen_cosines(noise_variance=0.5, replicates=1, seed=seed)
    x, z, y = example.train["x"].to_numpy(), example.train["z"].cat.codes.to_numpy(), example.train["y"].to_numpy()

    def matrix(p):
        return np.array([[1, p[1], p[2]], [p[1], 1, p[3]], [p[2], p[3], 1]])

    def loss(p):
        R = np.exp(-np.exp(p[0]) * np.subtract.outer(x, x) ** 2) * matrix(p)[z][:, z] + 0.01 * np.eye(len(y))
        if np.linalg.eigvalsh(R)[0] <= 0:
            return 1e3
        ones = np.linalg.solve(R, np.ones(len(y)))
        residual = y - ones @ y / ones.sum()
        variance = residual @ np.linalg.solve(R, residual) / len(y)
        return 0.5 * (len(y) * np.log(2 * np.pi * np.e * variance) + np.linalg.slogdet(R)[1])

    definite = {"type": "ineq", "fun": lambda p: np.linalg.eigvalsh(matrix(p))[0]}
    starts = [[log_phi, a * rho, rho, a * rho] for log_phi in (2, 3, 4) for a in (-1, 1) for rho in (0.3, 0.9)]
    found = [minimize(loss, p, bounds=[(-3, 8)] + [(-1, 1)] * 3, constraints=definite) for p in starts]
    best = max(-result.fun for result in found if definite["fun"](result.x) > -1e-6)
    fit = example.model(jitter=0.01).mle(seed)
    ours = [np.log(fit.parameters["roughness"].item()), *fit.correlation().to_numpy()[np.triu_indices(3, 1)]]
    assert fit.log_likelihood == pytest.approx(-loss(ours), abs=1e-6)
    assert fit.log_likelihood > best - SETTLED


@pytest.mark.slow
def test_zhous_posterior_converges_and_finds_the_negative_correlations(engine):
    example = qq.examples.zhou_cosines(seed=0)
    fit = example.model(engine=engine).sample(seed=0)
    summary, matrix = fit.summary(), fit.correlation("z")
    assert fit.converged
    assert summary["r_hat"].max() <= 1.01
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert max(matrix.loc[1, 2], matrix.loc[2, 3]) < -0.7 < 0.5 < matrix.loc[1, 3]
    assert fit.score(example.test)["coverage"] >= 0.9


@pytest.mark.thorough
@pytest.mark.slow
def test_zhous_quadratics_are_interpolated_as_closely_as_in_table_2():
    examples = [qq.examples.zhou_quadratics(scenario=3, seed=seed) for seed in range(5)]
    errors = [each.model().sample(seed=0, chains=2, draws=50).score(each.test)["rmse"] for each in examples]
    assert np.median(errors) < 0.07e-4
