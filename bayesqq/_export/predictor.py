"""The emulator's mean and standard deviation as a graph. Each component writes its part through its `pieces`."""

import json
import math
from collections.abc import Sequence
from dataclasses import fields, replace
from importlib.metadata import version
from typing import Any

import numpy as np
from onnx import ModelProto, helper

from bayesqq._errors import listed
from bayesqq._export.graph import Each, Graph
from bayesqq._export.rows import Rows, picked, spellings
from bayesqq._export.trend import regressors
from bayesqq._model.components.component import Piece
from bayesqq._model.draws import Draws
from bayesqq._model.transforms import TRANSFORMS, Transform
from bayesqq._parallel import one_thread, tracked
from bayesqq._predict import Emulator, Process
from bayesqq._predict.combined import Separate
from bayesqq._predict.mixed import Mixed
from bayesqq._predict.mixture import Transformed
from bayesqq._predict.process import ROUNDING


def onnx_model(emulator: Emulator, responses: Sequence[int], outputs: Sequence[str]) -> ModelProto:
    """`outputs` are the names of the mean and the sd. For several responses they have a column each."""
    schema = emulator.problem.schema
    rows = Rows.read(graph := Graph([*schema.names, *outputs]), schema)
    names = [schema.responses[k] for k in responses]
    with one_thread():
        if isinstance(emulator, Mixed):
            found, names = [_mixed(emulator, rows, graph)], emulator.names
        elif isinstance(emulator, Separate):
            found = [moments for k in responses for moments in _moments(emulator.parts[k], [0], rows, graph)]
        else:
            found = _moments(emulator, responses, rows, graph)
    tables = [np.concatenate(columns, axis=1) for columns in zip(*found, strict=True)]
    is_single = len(names) == 1
    model = graph.model(
        {name: np.take(table, 0, axis=1) if is_single else table for name, table in zip(outputs, tables, strict=True)},
        ["rows"] if is_single else ["rows", len(names)],
        producer_name="bayesqq",
        producer_version=version("bayesqq"),
        doc_string=f"A Gaussian-process emulator of {listed(names)}. A row that it cannot predict gives NaN.",
    )
    about = {
        "responses": names,
        "bounds": {column.name: [column.lower, column.upper] for column in schema.inputs},
        "levels": {factor.name: spellings(factor) for factor in schema.own_factors},
    }
    helper.set_model_props(model, {key: json.dumps(value, ensure_ascii=False) for key, value in about.items()})
    return model


def _moments(emulator: Emulator, responses: Sequence[int], rows: Rows, graph: Graph) -> list[list[Any]]:
    processes = [emulator.process(int(draw)) for draw in tracked(emulator.weighted[0], "Exporting")]
    return [_Predictor(emulator, processes, rows.of_response(k), k).moments(graph) for k in responses]


def _mixed(emulator: Mixed, rows: Rows, graph: Graph) -> list[Any]:
    """The means and the sds of a curve, as (row, position). It follows `latent_moments`."""
    basis, own = emulator.basis, emulator.positions
    found = [moments for part in emulator.parts for moments in _moments(part, [0], rows, graph)]
    means, sds = (np.concatenate(columns, axis=1) for columns in zip(*found, strict=True))
    mean = basis.offset[own] + means @ basis.weights[own].T
    variance = basis.unexplained[own] + sds**2 @ (basis.errors[own] ** 2).T
    if not basis.transform.is_plain:
        transform = basis.transform.mapped(np.atleast_1d)
        mean, variance = Transformed(mean, variance, transform=transform).moments_above(transform.lower)
    is_known = abs(np.sum(means, axis=1, keepdims=True)) < np.inf
    return [np.where(is_known, each, np.nan) for each in (mean, np.sqrt(variance))]


class _Predictor:
    """Of one response. It follows `locate`, `Process.moments` and `Mixture`, with a tensor for each array."""

    def __init__(self, emulator: Emulator, processes: list[Process], rows: Rows, response: int) -> None:
        self.emulator, self.problem, self.processes, self.rows = emulator, emulator.problem, processes, rows
        problem, self.response = self.problem, response
        self.in_terms = [rows.among(term.reach) for term in problem.terms]
        self.levels = [picked(among, term.reach_rows) for among, term in zip(self.in_terms, problem.terms, strict=True)]
        self.in_cells, self.in_scales = rows.among(problem.trend.cells), rows.among(problem.scaling.cells)
        self.regressors, self.at_runs = regressors(problem, rows), rows.at(problem.points)

    def moments(self, graph: Graph) -> list[Any]:
        """The mean and the sd, as (row, 1)."""
        problem, (draws, weights) = self.problem, self.emulator.weighted
        means, variances = graph.loop(self._of_a_draw)
        centre, scale = (self.in_scales @ values[:, None] for values in (problem.scaling.centre, problem.scaling.scale))
        means, variances, transform = centre + scale * means, scale**2 * variances, self._transform(graph)
        if not problem.transform.is_plain:
            means, variances = Transformed(means, variances, transform=transform).moments_above(transform.lower)
        shares = np.full(len(draws), 1 / len(draws)) if weights is None else weights
        mean = np.clip(np.sum(means * shares, axis=1, keepdims=True), transform.lower, transform.upper)
        sd = np.sqrt(np.sum((variances + (means - mean) ** 2) * shares, axis=1, keepdims=True))
        groups = [*self.in_terms, self.in_cells, self.in_scales, *map(self.rows.among, problem.trend.factors)]
        is_known = math.prod(np.sum(among, axis=1, keepdims=True) for among in groups) * self.rows.is_valid
        is_known = is_known * (np.sum(abs(self.regressors), axis=1, keepdims=True) < np.inf)
        return [np.where(is_known, each, np.nan) for each in (mean, sd)]

    def _of_a_draw(self, each: Each) -> list[Any]:
        problem, covariances = self.problem, [process.covariance for process in self.processes]
        x, cross, prior = self._warped(each), 0.0, 0.0
        for pieces in zip(*(covariance.pieces for covariance in covariances), strict=True):
            block, variance = self._piece(pieces, x, each)
            cross, prior = cross + block, prior + variance
        white = problem.specification.jitter * prior
        if problem.specification.nugget:
            white = white + self.in_cells @ each([one.draw["nugget_variance"][:, None] for one in covariances])
        revealed = self.at_runs * each([covariance.revealed(self.emulator.data) for covariance in covariances])
        by_draw = [process.as_matrices() for process in self.processes]
        weights, beta, whitening, of_explained, of_regressors = map(each, zip(*by_draw, strict=True))
        cross, prior = cross + revealed, prior + white
        explained = cross @ whitening
        unexplained = self.regressors @ of_regressors - explained @ of_explained
        variance = prior + np.sum(unexplained**2, axis=1, keepdims=True) - np.sum(explained**2, axis=1, keepdims=True)
        least = white - np.sum(revealed, axis=1, keepdims=True) + ROUNDING * prior
        return [np.sum(one, axis=1) for one in (cross @ weights + self.regressors @ beta, np.maximum(variance, least))]

    def _warped(self, each: Each) -> list[tuple[Any, Any]]:
        """For each input, the rows' values and the runs'."""
        if not self.rows.x:
            return []
        draw = Draws(_OfThisDraw(self.emulator.draws[self.emulator.weighted[0]], each))
        x = self.problem.structure.warped(np.concatenate(self.rows.x, axis=1), draw, self.problem.reach)
        runs = np.array([process.covariance.warped(process.data).x for process in self.processes])
        return [(np.take(x, [k], axis=1), each(runs[..., k])) for k in range(runs.shape[2])]

    def _piece(self, pieces: Sequence[Piece], x: list[tuple[Any, Any]], each: Each) -> tuple[Any, Any]:
        """From each draw's, its covariances with the runs, and its variance."""
        first, data, kernel = pieces[0], self.emulator.data, self.problem.specification.kernel
        block = variance = each([piece.variance for piece in pieces]) * self.rows.ones
        if first.inputs:
            power, roughness = (
                kernel.power or each([piece.power for piece in pieces]),
                [one.roughness for one in pieces],
            )
            parts = zip(first.inputs, map(each, np.transpose(roughness)), strict=True)
            distance: Any = sum(weight * abs(x[k][0] - x[k][1]) ** power for k, weight in parts)
            block = block * kernel.formula(distance)
        for k in first.matrices:
            matrix, diagonal = (each([get(piece.matrices[k]) for piece in pieces]) for get in (np.array, _diagonal))
            block = block * np.take(np.take(matrix, data.rows[k], axis=1), self.levels[k], axis=0)
            variance = variance * np.take(diagonal, self.levels[k], axis=0)
        if first.cell is None:
            return block, variance
        applies = np.take(self.in_cells, [first.cell], axis=1)
        return block * applies * (data.cell == first.cell), variance * applies

    def _transform(self, graph: Graph) -> Transform:
        """With its arrays as (row, 1), or as (row, draw)."""
        whole, shapes = self.problem.transform, self.emulator.draws["transform"][self.emulator.weighted[0]]
        cell = picked(self.in_cells, np.arange(len(whole.shape)))

        def by_row(by_cell: Any) -> Any:
            return np.take(graph.constant(by_cell), cell, axis=0)

        kind = TRANSFORMS[self.problem.specification.transforms[self.response]]
        transform = kind(*(by_row(getattr(whole, field.name)[:, None]) for field in fields(Transform)))
        return replace(transform, shape=by_row(shapes.T)) if shapes.size else transform


class _OfThisDraw(dict[str, Any]):
    """The parameters inside the loop over draws. Only those that are asked for go into the file."""

    def __init__(self, draws: Draws, each: Each) -> None:
        self._draws, self._each = draws, each

    def __missing__(self, name: str) -> Any:
        return self._each(list(self._draws[name]))


def _diagonal(matrix: Any) -> Any:
    return matrix.diagonal()[:, None]
