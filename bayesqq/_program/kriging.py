"""The likelihood as a fragment. The trend's coefficients are always integrated or profiled out, and so is the variance
unless the noise has a scale of its own.
"""

from bayesqq._model import units
from bayesqq._model.noise.noise import Noise
from bayesqq._model.priors import InverseGamma
from bayesqq._model.problem import Problem
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._stan import Fragment


def variance_prior(problem: Problem, basis: TrendBasis) -> InverseGamma:
    """On Stan's scale."""
    given = problem.domain.priors.variance
    if not given:
        return problem.specification.variance_prior
    return InverseGamma(
        given.shape, given.scale / (basis.scale * units.common_scale(problem, "Priors(variance=...)")) ** 2
    )


def variance(prior: InverseGamma, is_explicit: bool) -> Fragment:
    fragment = Fragment(data={"real variance_shape;": prior.shape, "real variance_scale;": prior.scale})
    if not is_explicit:
        return fragment
    return fragment + Fragment(
        parameters={"real log_variance; // log sigma^2 (tau^2 in Chen 2013)": 0.0},
        transformed="real process_variance = exp(log_variance);",
        priors="""
            process_variance ~ inv_gamma(variance_shape, variance_scale);
            target += log_variance; // the Jacobian
        """,
        labels={"log_variance": ["the variance"]},
    )


def likelihood(problem: Problem, basis: TrendBasis, noise: Noise, is_explicit: bool) -> Fragment:
    """It needs `R`, `ridge` and `y`."""
    fragment = Fragment(
        data={"int n_terms;": basis.size, "matrix[n, n_terms] trend; // an orthogonal basis": basis.columns},
        transformed="vector[1 + (n_terms + 1) * (n_terms + 1)] gls;",
    )
    fragment += _crossed() if problem.sites < len(problem.y) else _dense()
    dof, squares = noise.dof, " + ".join(filter(None, ["residual_squares(gls, n_terms)", noise.squares]))
    nugget = problem.specification.nugget
    if len(basis.prior_rows):
        fragment += Fragment(
            data={"matrix[n_terms + 1, n_terms + 1] trend_prior; // as runs would add": basis.prior_gram()},
            covariance="gls += use_priors * append_row(0, to_vector(trend_prior));",
        )
    else:
        dof += " - use_priors * n_terms"
    if is_explicit:
        density = "dof * log_variance + squares / process_variance"
        draw = "process_variance"
    else:
        dof, squares = f"{dof} + use_priors * 2 * variance_shape", f"{squares} + use_priors * 2 * variance_scale"
        density, draw = "dof * log(squares)", "squares / chi_square_rng(dof)"
    return (
        fragment
        + Fragment(
            transformed=f"""
                real dof = {dof};
                real squares;
            """,
            covariance=f"squares = {squares};",
            likelihood=f"""
                // Zhou 2011, equations 14 to 16. With priors, what they maximise out is integrated out instead.
                target += -0.5 * (log_determinants(gls, n_terms, use_priors) + {density});
            """,
        )
        + (nugget.rounding_prior() if nugget else Fragment())
        + in_users_units(problem, basis, draw, "trend_rng(gls, n_terms, sqrt(variance) / y_unit)")
    )


def _dense() -> Fragment:
    return Fragment(
        prepared="array[(n + n_terms + 1) * (n + n_terms + 1)] int layout = unpacking(n, n_terms + 1);",
        covariance="gls = least_squares(R, 1 + ridge, append_col(trend, y), layout);",
    )


def _crossed() -> Fragment:
    return Fragment(
        prepared="array[n_sites * n_sites] int layout = unpacking(n_sites, 0);",
        covariance="gls = crossed_least_squares(T, unpacked(R, n_sites, layout), ridge[1], append_col(trend, y));",
    )


def in_users_units(problem: Problem, basis: TrendBasis, variance: str, coefficients: str) -> Fragment:
    """For those who run the program themselves. With several responses, the variance is the first's."""
    fragment = Fragment(
        data={"real y_unit;": basis.scale * problem.scaling.units(problem.points)[0]},
        generated=f"real variance = square(y_unit) * {variance}; // in the response's units",
    )
    if not basis.size:
        return fragment
    shift, scale = units.beta_units(problem)
    return fragment + Fragment(
        data={
            "vector[n_terms] beta_origin;": shift + scale * basis.shift,
            "matrix[n_terms, n_terms] to_beta;": scale[:, None] * basis.scale * basis.to_beta,
        },
        generated=f"vector[n_terms] beta = beta_origin + to_beta * {coefficients};",
    )
