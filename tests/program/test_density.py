"""Stan's log density and gradient, for every option, against dense formulas and finite differences."""

import numpy as np
import pytest
from dense import Dense
from scipy import stats
from scipy.special import expit
from tables import CASES, CONJUGATE, EVERY_PROGRAM, REPLICATED, case_model, cross_array, mixed_model, mixed_table

import bayesqq as qq
from bayesqq._model.fixed import Fixed
from bayesqq._model.parameters import parameter_dataset
from bayesqq._program import Density, Target
from bayesqq._stan.engines import Embedded

JITTER = 1e-6


def random_points(target, count=3):
    noise = 0.5 * np.random.default_rng(0).standard_normal((count, len(target.names)))
    return target.hold(target.start(8.0) + noise)


def dense_at(target, engine, raw, options):
    draws = target.draws(engine.variables(raw[None]))
    parameters = parameter_dataset(target.problem, draws, None)
    return Dense(options.get("table", mixed_table()), parameters, options, JITTER)


@pytest.mark.parametrize("case", [case for case in CASES if case != "independent"])
def test_the_likelihood_equals_the_dense_formula(case):
    target = Target(case_model(case, JITTER)._problem, Density.LIKELIHOOD, Fixed())
    stan = Embedded(target.program)
    points = random_points(target)
    expected = [dense_at(target, stan, raw, CASES[case]).log_likelihood() for raw in points]
    # Stan drops constants, so differences are compared.
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)


@pytest.mark.parametrize("density", Density)
@pytest.mark.parametrize("case", EVERY_PROGRAM)
def test_the_gradient_equals_finite_differences(case, density):
    target = Target(case_model(case, JITTER)._problem.subproblems()[0], density, Fixed())
    check_gradient(Embedded(target.program), random_points(target)[0])


def test_the_kronecker_gradient_is_right_at_repeated_eigenvalues():
    target = Target(mixed_model(cross_array())._problem, Density.LIKELIHOOD, Fixed())
    assert target.program.data["n_sites"] == 6
    for correlation in (0.0, 0.5):
        check_gradient(Embedded(target.program), target.start(8.0, correlation))


def check_gradient(stan, raw, step=1e-5):
    steps = step * np.eye(len(raw))
    values, slopes = stan.gradients(np.vstack([raw, raw + steps, raw - steps]))
    assert np.isfinite(values).all()
    assert slopes[0] == pytest.approx(
        (values[1 : len(raw) + 1] - values[len(raw) + 1 :]) / (2 * step), rel=1e-4, abs=1e-4
    )


def test_the_conjugate_posterior_is_a_student_t_times_the_priors():
    options = {"priors": CONJUGATE, "mean": "1 + x", "qualitative": ["kind"]}
    target = Target(mixed_model(**options, jitter=JITTER)._problem, Density.POSTERIOR, Fixed())
    stan, expected = Embedded(target.program), []
    points = random_points(target)
    for raw in points:
        dense = dense_at(target, stan, raw, options)
        shape = dense.K / float(dense.parameters["variance"]) + 4 * dense.F @ dense.F.T
        evidence = stats.multivariate_t(dense.F.sum(axis=1), shape * 2 / 3, df=6).logpdf(dense.y)
        roughness = (stats.gamma(2, scale=2).logpdf(np.exp(raw[1:])) + raw[1:]).sum()
        correlation = np.tanh(raw[0])  # LKJ(2) is Beta(2, 2) on (-1, 1)
        expected.append(
            evidence + roughness + stats.beta(2, 2).logpdf((1 + correlation) / 2) + np.log(1 - correlation**2)
        )
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)


def test_the_pooled_noise_posterior_equals_its_hierarchy_written_out():
    priors = qq.Priors(variance=qq.InverseGamma(3, 2), beta=qq.ConjugateNormal(0.0, 4))
    options = {"table": REPLICATED, "noise": "replicates", "priors": priors, "correlation": "EC"}
    target = Target(mixed_model(**options, jitter=JITTER)._problem, Density.POSTERIOR, Fixed())
    stan, expected = Embedded(target.program), []
    groups = REPLICATED.groupby(["x", "w"], sort=False)["y"]
    dof, sample_variance = groups.size().to_numpy() - 1, groups.var().to_numpy()
    unit = (target.basis.scale * target.problem.scaling.scale[0]) ** 2
    points = random_points(target)
    for raw in points:
        dense = dense_at(target, stan, raw, options)
        variance, noise = float(dense.parameters["variance"]), dense.parameters["noise_variance"].to_numpy()
        named = target.program.named(raw)
        mean, log_tau = named["noise_centre"][0], named["log_tau"]
        total = stats.multivariate_normal(0 * dense.y, dense.K + 4 * variance).logpdf(dense.y)
        total += stats.invgamma(3, scale=2).logpdf(variance) + np.log(variance)
        total += (
            stats.gamma(dof[dof > 0] / 2, scale=(2 * noise / dof.clip(1))[dof > 0])
            .logpdf(sample_variance[dof > 0])
            .sum()
        )
        total += stats.norm(mean, np.exp(log_tau)).logpdf(np.log(noise / unit)).sum()
        roughness = stats.betaprime(0.5, 1, scale=10).logpdf(np.exp(named["log_roughness"])) + named["log_roughness"]
        total += stats.norm(target.program.data["noise_mu"], 3).logpdf(mean) + stats.norm(-0.7, 1).logpdf(log_tau)
        total += roughness.sum() + np.log(expit(raw[:2]) * expit(-raw[:2])).sum()
        expected.append(total - 0.5 * np.log(np.exp(-2 * log_tau) + dof / 2).sum())  # the scores' Jacobian
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)


@pytest.mark.parametrize("case", ["adaptive", "adaptive with noise", "power", "skew with repeats", "crossed power"])
def test_the_posterior_is_the_restricted_likelihood_times_its_priors(case):
    """The priors come from the program without its likelihood, and the rest from dense formulas."""
    problem = case_model(case, JITTER)._problem
    target = Target(problem, Density.POSTERIOR, Fixed())
    stan, prior = Embedded(target.program), Embedded(Target(problem, Density.PRIOR, Fixed()).program)
    points, expected = random_points(target), []
    points[0, target.names == "log_nugget"] = -20.0
    unit = (target.basis.scale * problem.scaling.scale[0]) ** 2
    for raw in points:
        dense = dense_at(target, stan, raw, CASES[case])
        R = dense.K / float(dense.parameters["variance"].sum())
        gram, residual = (
            dense.F.T @ np.linalg.solve(R, dense.F),
            dense.y - dense.F @ dense.parameters["beta"].to_numpy(),
        )
        squares = residual @ np.linalg.solve(R, residual) + 2 * 0.05 * unit  # the scale of the variance's prior
        if "nugget_variance" in dense.parameters:  # exact runs, with the prior that keeps it above their rounding
            nugget = JITTER + float(dense.parameters["nugget_variance"] / dense.parameters["variance"].sum())
            squares += len(R) * 1e-8 * unit / nugget
        determinants = np.linalg.slogdet(R)[1] + np.linalg.slogdet(gram)[1]
        expected.append(dense.log_jacobian() - 0.5 * (determinants + (len(R) - len(gram) + 0.5) * np.log(squares)))
    assert np.diff(stan.gradients(points)[0] - prior.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-5)
