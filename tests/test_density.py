"""Stan's log density and gradient, for every option, against dense formulas and finite differences."""

import numpy as np
import pytest
from dense import Dense
from scipy import stats
from scipy.special import expit
from tables import CASES, CONJUGATE, REPLICATED, cross_array, mixed_model, mixed_table

import bayesqq as qq
from bayesqq._analysis.parameters import parameter_dataset
from bayesqq._engines import ENGINES
from bayesqq._options.correlations import LooselyShrunk
from bayesqq._program import Density, Fixed, Target

JITTER = 1e-6


def random_points(target, count=3):
    noise = 0.5 * np.random.default_rng(0).standard_normal((count, target.layout.size))
    return target.hold(target.start(roughness=8.0) + noise)


def dense_at(target, engine, raw, options):
    draws = target.draws(engine.quantities(raw[None]))
    parameters = parameter_dataset(target.design, draws, None)
    return Dense(options.get("table", mixed_table()), parameters, options, JITTER)


@pytest.mark.parametrize("case", [case for case in CASES if case != "independent"])
def test_the_likelihood_equals_the_dense_formula(case, engine):
    target = Target(mixed_model(**CASES[case], jitter=JITTER)._design, Density.LIKELIHOOD, Fixed())
    stan = ENGINES[engine](target.data)
    points = random_points(target)
    expected = [dense_at(target, stan, raw, CASES[case]).log_likelihood() for raw in points]
    # Stan drops constants, so differences are compared.
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)


@pytest.mark.parametrize("density", Density)
@pytest.mark.parametrize("case", CASES)
def test_the_gradient_equals_finite_differences(case, density, engine):
    target = Target(mixed_model(**CASES[case], jitter=JITTER)._design.parts()[0], density, Fixed())
    check_gradient(ENGINES[engine](target.data), random_points(target)[0])


def test_the_gradient_in_the_loose_coordinates_equals_finite_differences(engine):
    target = Target(mixed_model()._design, Density.POSTERIOR, Fixed(), forms=[LooselyShrunk()] * 2)
    check_gradient(ENGINES[engine](target.data), random_points(target)[0])


def test_the_kronecker_gradient_is_right_at_repeated_eigenvalues(engine):
    target = Target(mixed_model(cross_array())._design, Density.LIKELIHOOD, Fixed())
    assert target.data["n_sites"] == 6
    for correlation in (0.0, 0.5):
        check_gradient(ENGINES[engine](target.data), target.start(roughness=8.0, correlation=correlation))


def check_gradient(stan, raw, step=1e-5):
    steps = step * np.eye(len(raw))
    values, slopes = stan.gradients(np.vstack([raw, raw + steps, raw - steps]))
    assert np.isfinite(values).all()
    assert slopes[0] == pytest.approx(
        (values[1 : len(raw) + 1] - values[len(raw) + 1 :]) / (2 * step), rel=1e-4, abs=1e-4
    )


@pytest.mark.parametrize("case", CASES)
def test_the_engines_agree(case, cmdstan):
    target = Target(mixed_model(**CASES[case], jitter=JITTER)._design.parts()[0], Density.POSTERIOR, Fixed())
    points = random_points(target)
    first, second = (kind(target.data) for kind in ENGINES.values())
    for one, other in zip(first.gradients(points), second.gradients(points), strict=True):
        assert one == pytest.approx(other, rel=1e-7, abs=1e-7)
    expected = second.quantities(points)
    for name, values in first.quantities(points).items():
        assert values == pytest.approx(expected[name], rel=1e-7, abs=1e-9)


def test_the_conjugate_posterior_is_a_student_t_times_the_priors(engine):
    options = {"priors": CONJUGATE, "mean": "1 + x", "qualitative": ["kind"]}
    target = Target(mixed_model(**options, jitter=JITTER)._design, Density.POSTERIOR, Fixed())
    stan, expected = ENGINES[engine](target.data), []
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


def test_the_pooled_noise_posterior_equals_its_hierarchy_written_out(engine):
    priors = qq.Priors(variance=qq.InverseGamma(3, 2), beta=qq.ConjugateNormal(0.0, 4))
    options = {"table": REPLICATED, "noise": "replicates", "priors": priors, "correlation": "EC"}
    target = Target(mixed_model(**options, jitter=JITTER)._design, Density.POSTERIOR, Fixed())
    stan, layout, expected = ENGINES[engine](target.data), target.layout, []
    groups = REPLICATED.groupby(["x", "w"], sort=False)["y"]
    dof, sample_variance = groups.size().to_numpy() - 1, groups.var().to_numpy()
    unit = (target.basis.scale * target.design.scaling.scale[0]) ** 2
    points = random_points(target)
    for raw in points:
        dense = dense_at(target, stan, raw, options)
        variance, noise = float(dense.parameters["variance"]), dense.parameters["noise_variance"].to_numpy()
        mean, log_tau = raw[layout.noise][0], raw[layout.noise_spread][0]
        total = stats.multivariate_normal(0 * dense.y, dense.K + 4 * variance).logpdf(dense.y)
        total += stats.invgamma(3, scale=2).logpdf(variance) + np.log(variance)
        total += (
            stats.gamma(dof[dof > 0] / 2, scale=(2 * noise / dof.clip(1))[dof > 0])
            .logpdf(sample_variance[dof > 0])
            .sum()
        )
        total += stats.norm(mean, np.exp(log_tau)).logpdf(np.log(noise / unit)).sum()
        roughness = stats.betaprime(0.5, 1, scale=10).logpdf(np.exp(raw[layout.roughness])) + raw[layout.roughness]
        total += stats.norm(*target.data["noise_prior"]).logpdf(mean) + stats.norm(-0.7, 1).logpdf(log_tau)
        total += roughness.sum() + np.log(expit(raw[:2]) * expit(-raw[:2])).sum()
        expected.append(total - 0.5 * np.log(np.exp(-2 * log_tau) + dof / 2).sum())  # the scores' Jacobian
    assert np.diff(stan.gradients(points)[0]) == pytest.approx(np.diff(expected), abs=1e-6)
