"""The response as a part: given, or under a transform that is learned. Either way it defines `y`."""

import numpy as np
from scipy.special import logit

from bayesqq._problem import Problem
from bayesqq._program.trend_basis import TrendBasis
from bayesqq._stan import Part
from bayesqq._types import Floats


def response(problem: Problem, basis: TrendBasis) -> Part:
    if not problem.learns_link:
        return Part(data={"vector[n] y; // less its least-squares trend, at unit scale": basis.residual})
    link, point = problem.link, problem.observed.point
    cell = problem.cell[point]
    centre, scale = (values[point] for values in problem.scaling.at(problem.points))
    trend = (problem.regressors @ basis.shift)[point]
    size = "n_runs" if problem.noise.kind == "estimate" else "n"
    part = Part(data={"int n_runs;": len(point)}) if size == "n_runs" else Part()
    part += Part(
        data={
            f"vector[{size}] response;": (problem.observed.y - link.origin[cell]) / link.unit[cell],
            f"vector[{size}] y_shift; // with y_scale, takes out its least-squares trend": (
                ((link.origin[cell] - centre) / scale - trend) / basis.scale
            ),
            f"vector[{size}] y_scale;": link.unit[cell] / scale / basis.scale,
            "int n_transforms;": len(link.shape),
            f"array[{size}] int transform_of;": cell + 1,
        }
    )
    function, own = ("box_cox", _power(link.shape)) if link.name == "power" else ("sinh_arcsinh", _skew(link.shape))
    arguments = f"(response, transform_{link.name}[transform_of])"
    transformed = f"y_shift + y_scale .* {function}{arguments}"
    part += own + Part(likelihood=f"target += sum({function}_log_slope{arguments}); // the Jacobian")
    if size == "n":
        return part + Part(covariance=f"vector[n] y = {transformed};")
    return part + Part(
        data={"array[n_runs] int point_of;": point + 1, "array[n] int last_run;": np.cumsum(np.bincount(point))},
        covariance=f"""
            vector[n_runs] z = {transformed};
            vector[n] y = stretch_sums(z, last_run) ./ count;
            vector[n] scatter = stretch_sums(square(z - y[point_of]), last_run);
        """,
    )


def _power(first: Floats) -> Part:
    return Part(
        parameters={"vector[n_transforms] raw_transform;": logit((first + 1) / 4)},
        transformed="vector[n_transforms] transform_power = 2 * inv_logit(raw_transform);",
        priors="raw_transform ~ logit_beta(1, 1);",
        labels={"raw_transform": ["the power of the transform"] * len(first)},
    )


def _skew(first: Floats) -> Part:
    return Part(
        parameters={"vector[n_transforms] transform_skew;": first / 2},
        priors="transform_skew ~ normal(0, 0.5);",
        labels={"transform_skew": ["the skew of the transform"] * len(first)},
    )
