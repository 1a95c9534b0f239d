"""The response as a fragment: given, or under a transform that is learned. Either way it defines `y`."""

import numpy as np

from bayesqq._model.problem import Problem
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._stan import Fragment


def response(problem: Problem, basis: TrendBasis) -> Fragment:
    if not problem.specification.learns_transform:
        return Fragment(data={"vector[n] y; // less its least-squares trend, at unit scale": basis.residual})
    transform, point = problem.transform, problem.observed.point
    cell = problem.cell[point]
    centre, scale = (values[point] for values in problem.scaling.at(problem.points))
    trend = (problem.regressors @ basis.shift)[point]
    size = "n_runs" if problem.noise.is_estimated else "n"
    fragment = Fragment(data={"int n_runs;": len(point)}) if size == "n_runs" else Fragment()
    fragment += Fragment(
        data={
            f"vector[{size}] response;": (problem.observed.y - transform.origin[cell]) / transform.unit[cell],
            f"vector[{size}] y_shift; // with y_scale, takes out its least-squares trend": (
                ((transform.origin[cell] - centre) / scale - trend) / basis.scale
            ),
            f"vector[{size}] y_scale;": transform.unit[cell] / scale / basis.scale,
            "int n_transforms;": len(transform.shape),
            f"array[{size}] int transform_of;": cell + 1,
        }
    )
    function = transform.function
    arguments = f"(response, transform_{transform.name}[transform_of])"
    transformed = f"y_shift + y_scale .* {function}{arguments}"
    fragment += transform.fragment() + Fragment(
        likelihood=f"target += sum({function}_log_slope{arguments}); // the Jacobian"
    )
    if size == "n":
        return fragment + Fragment(covariance=f"vector[n] y = {transformed};")
    return fragment + Fragment(
        data={"array[n_runs] int point_of;": point + 1, "array[n] int last_run;": np.cumsum(np.bincount(point))},
        covariance=f"""
            vector[n_runs] z = {transformed};
            vector[n] y = stretch_sums(z, last_run) ./ count;
            vector[n] scatter = stretch_sums(square(z - y[point_of]), last_run);
        """,
    )
