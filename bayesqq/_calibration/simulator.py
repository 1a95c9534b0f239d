"""The emulator as a fragment of the calibration's program: its mean and covariance at the measured settings.

It is written from the pieces of the emulator's components. Whatever no continuous parameter moves is data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayesqq._calibration.system import System
from bayesqq._decisions.laws import FARTHEST
from bayesqq._errors import InputError
from bayesqq._model.kernels import Kernel
from bayesqq._predict.distances import Distances
from bayesqq._stan import Fragment
from bayesqq._types import Floats

_EDGES = np.linspace(-FARTHEST, FARTHEST, 121)  # the scores at which a prior's quantiles are matched
_KNOTS, _WIDTH = (_EDGES[1:] + _EDGES[:-1]) / 2, 0.07  # of its steps
_MOST_VALUES = 30_000_000  # of the prior covariances in the program's data
_EACH = "array[n_branches]"


class Simulator:
    """One of the held processes. For each branch, `levels` has the values of the parameters that take only some."""

    def __init__(self, system: System, part: int, levels: Sequence[Mapping[int, float]]) -> None:
        self._system, self._process, self._laws = system, system.held.processes[part], system.study.continuous
        self._covariance, self._axes, self._levels = self._process.covariance, list(self._laws), levels
        self.moving = [piece for piece in self._covariance.pieces if set(piece.inputs) & set(self._axes)]
        self._still = [piece for piece in self._covariance.pieces if not set(piece.inputs) & set(self._axes)]
        found = [system.held.located(part, system.priors.with_values(system.points, each)) for each in levels]
        self.rows, self._located = found[0][0], [located for _, located in found]
        self._runs, *self._warped = map(self._covariance.warped, [self._process.data, *self._located])
        if (size := len(levels) * len(self.moving) * len(self.rows) * len(self._runs)) > _MOST_VALUES:
            raise InputError(
                f"This calibration needs {size:,} covariances, and the limit is {_MOST_VALUES:,}. Use fewer runs, "
                "measured settings or levels."
            )

    def fragment(self) -> Fragment:
        """From `raw`, it defines `residual` and `covariance`, for the branch `b`."""
        covariance, located = self._covariance, self._located
        weights, beta, whitening, of_explained, of_regressors = self._process.as_matrices()
        regressors = np.array([each.regressors for each in located])
        regressors = np.pad(regressors, ((0, 0), (0, 0), (0, len(beta) - regressors.shape[2])))
        prior = [covariance.between(each, each) + np.diag(covariance.white(each)) for each in located]
        still = list(map(covariance.with_points(self._process.data, self._still).matrix, self._warped))
        measured = self._system.means[self.rows] - regressors @ beta[:, 0]
        before = Fragment(
            data={
                "int n_own; // of the measured settings": len(self.rows),
                "int n_runs; // distinct ones": len(self._runs),
                "int n_terms;": len(beta),
                "vector[n_runs] weights;": weights[:, 0],
                "matrix[n_runs, n_runs] whitening;": whitening,
                "matrix[n_runs, n_terms] trend_of_runs;": of_explained,
                f"{_EACH} matrix[n_own, n_terms] trend;": regressors @ of_regressors,
                f"{_EACH} vector[n_own] measured; // means, less the trend": measured,
                f"{_EACH} matrix[n_own, n_own] prior;": np.array(prior),
                f"{_EACH} matrix[n_own, n_runs] still; // the pieces that no parameter moves": np.array(still),
            },
            covariance="matrix[n_own, n_runs] cross = still[b];",
        )
        after = Fragment(
            covariance="""
                vector[n_own] residual = measured[b] - cross * weights;
                matrix[n_own, n_own] covariance
                    = emulator_covariance(prior[b], cross, whitening, trend[b], trend_of_runs);
            """
        )
        return before + self._theta() + self._pieces() + after if self._axes else before + after

    @property
    def cost(self) -> float:
        """The nominal seconds of its share in one branch's gradient."""
        m, n = len(self.rows), len(self._runs)
        return 6e-5 + 5e-9 * m * (len(self.moving) * n + 4 * m) + 2e-10 * m * (n + m) ** 2

    def parameters(self, scores: Floats) -> list[Floats]:
        """In the user's units, by Stan's own formula, so that they are the very values that the likelihood saw."""
        found = []
        for (axis, law), quantiles, score in zip(self._laws.items(), self._quantiles, scores.T, strict=True):
            theta = quantiles[0] + ndtr((score[:, None] - _KNOTS) / _WIDTH) @ np.diff(quantiles)
            low, high = (column := self._system.schema.inputs[axis]).to_unit(law.quantiles[[0, -1]])
            values = column.from_unit(np.linspace(low, high, 10_001))
            found.append(np.interp(theta, self._as_seen(axis, values), values))
        return found

    def _theta(self) -> Fragment:
        """The continuous parameters. At levels where one does not apply, it stays at its stand-in."""
        system, axes, power = self._system, self._axes, self.moving[0].power
        z = np.array([system.priors.with_values(system.points[:1], each).z[0] for each in self._levels])
        is_idle = system.schema.idle_inputs(z)[:, axes]
        lowest = np.where(is_idle, [each.x[0, axes] for each in self._warped], self._quantiles[:, 0])
        separation = ("square({})" if power == 2 else "powers({}, power)").format("rep_matrix(theta', n_runs) - tried")
        return Fragment(
            data={
                "int n_parameters; // continuous ones": len(axes),
                "int n_knots;": len(_KNOTS),
                "vector[n_knots] knots;": _KNOTS,
                "real width;": _WIDTH,
                f"{_EACH} vector[n_parameters] lowest;": lowest,
                f"{_EACH} matrix[n_parameters, n_knots] rises;": ~is_idle[..., None] * np.diff(self._quantiles),
                "matrix[n_runs, n_parameters] tried;": self._runs.x[:, axes],
                "real power;": power,
            },
            covariance=f"""
                vector[n_parameters] theta = from_scores(raw[1 : n_parameters], lowest[b], rises[b], knots, width);
                matrix[n_runs, n_parameters] separation = {separation};
            """,
        )

    def _pieces(self) -> Fragment:
        """It adds those that move to `cross`, the prior covariances of the measured settings with the runs."""
        kernel, runs = self._process.problem.specification.kernel, self._runs
        roughness, height, distance = np.zeros((len(self.moving), runs.x.shape[1])), [], []
        for row, piece in zip(roughness, self.moving, strict=True):
            row[list(piece.inputs)] = piece.roughness
            of_levels = self._covariance.with_points(runs, [replace(piece, inputs=(), roughness=row[:0])])
            of_settings = Distances(runs.x, row * ~np.isin(np.arange(len(row)), self._axes), piece.power)
            height.append([of_levels.matrix(points) for points in self._warped])
            distance.append([of_settings.of(points.x) for points in self._warped])
        each = "array[n_pieces, n_branches] matrix[n_own, n_runs]"
        if type(kernel) is Kernel:  # an exponential of the distance, so the settings' part is a constant factor
            data = {f"{each} height;": np.array(height) * kernel.formula(np.array(distance))}
            line = f"diag_post_multiply(height[p, b], {kernel.function}(separation * roughness[p]))"
        else:
            data = {f"{each} height;": np.array(height), f"{each} distance; // in the settings": np.array(distance)}
            line = "to_vector(distance[p, b] + rep_matrix((separation * roughness[p])', n_own))"
            line = f"height[p, b] .* to_matrix({kernel.function}({line}), n_own, n_runs)"
        return Fragment(
            data={
                "int n_pieces;": len(self.moving),
                "array[n_pieces] vector[n_parameters] roughness;": roughness[:, self._axes],
                **data,
            },
            covariance=f"for (p in 1 : n_pieces) {{\n  cross += {line};\n}}",
        )

    @cached_property
    def _quantiles(self) -> Floats:
        return np.array([self._as_seen(axis, law.at(ndtr(_EDGES))) for axis, law in self._laws.items()])

    def _as_seen(self, axis: int, values: Floats) -> Floats:
        """By the kernel."""
        problem, x = self._process.problem, np.zeros((len(values), self._runs.x.shape[1]))
        x[:, axis] = problem.schema.inputs[axis].to_unit(values)
        return problem.structure.warped(x, self._process.draw, problem.reach)[:, axis]


def side_by_side(simulators: Sequence[Simulator]) -> Fragment:
    """It defines `residual` and `covariance` at all the measured settings, from those of independent processes."""
    if len(simulators) == 1:
        return simulators[0].fragment()
    whole = Fragment(
        covariance="""
            vector[n_settings] residual;
            matrix[n_settings, n_settings] covariance = rep_matrix(0, n_settings, n_settings);
        """
    )
    for k, simulator in enumerate(simulators, 1):
        whole += simulator.fragment().suffixed(f"_{k}", "") + Fragment(
            data={f"array[n_own_{k}] int own_{k};": simulator.rows + 1},
            covariance=f"residual[own_{k}] = residual_{k};\ncovariance[own_{k}, own_{k}] = covariance_{k};",
        )
    return whole
