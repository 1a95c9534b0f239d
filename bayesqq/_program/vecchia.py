"""The block Vecchia approximation, for many runs: each block of points is conditioned on near earlier ones alone."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bayesqq._model.nearness import Tree, nearest
from bayesqq._model.noise.noise import Noise
from bayesqq._model.problem import Problem
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._stan import Fragment
from bayesqq._types import Floats, Ints

_LARGEST, _SMALLEST = 100, 9  # points in a block with its neighbours
_WITHOUT_NOISE = 3  # times as many, since exact runs go on informing each other from far away
_NEW_SHARE = 0.45  # of those, that are the block's own
_MEMORY = 2e9  # bytes that the embedded engine may take


@dataclass(frozen=True)
class Blocks:
    members: Ints  # (block, place): the neighbours, and then the block's own points
    first_new: Ints

    @classmethod
    def of(cls, problem: Problem, places: Floats | None = None) -> "Blocks":
        """`places` puts correlated points near each other. Without it, every column counts alike."""
        if places is None:
            levels = [np.eye(z.max() + 1, dtype=np.float32)[z] for z in problem.points.z.T]
            places = np.hstack([2 * problem.points.x, *levels])
        n, size = len(places), block_size(problem)
        new = max(int(_NEW_SHARE * size), 1)
        # In a random order the early blocks have distant neighbours, which show the long range.
        leaves = Tree.of(places, new, is_even=False).leaves
        order = np.concatenate([leaves[k] for k in np.random.default_rng(0).permutation(len(leaves) - 1)] + leaves[-1:])
        ordered, ends = places[order].astype(np.float32), np.arange(new, n + new, new).clip(max=n)
        ends = np.unique([size, *ends[ends > size]])
        members, squares = [np.arange(size)], (ordered**2).sum(axis=1)
        for start, end in pairwise(ends):
            near = nearest(ordered[:start], squares[:start], ordered[start:end], size - (end - start))
            members.append(np.append(near, np.arange(start, end)))
        return cls(order[np.array(members)], size - np.diff(ends, prepend=0))

    @property
    def pairs(self) -> int:
        count, size = self.members.shape
        return count * size * (size - 1) // 2

    def fragment(self, *, is_listed: bool) -> Fragment:
        """It defines `pairs`: those within each block."""
        return Fragment(
            data={
                "int n_blocks;": len(self.members),
                "int block_size;": self.members.shape[1],
                "array[n_blocks, block_size] int members; // neighbours, then the block's own points": self.members + 1,
                "array[n_blocks] int first_new;": self.first_new + 1,
            },
            prepared="int n_pairs = n_blocks * pairs_in(block_size);",
        ) + Fragment(prepared="array[2, n_pairs] int pairs = pairs_in_blocks(members);" if is_listed else "")


def block_size(problem: Problem) -> int:
    """As large as memory allows, since Stan keeps every step of every pair's correlation."""
    inputs, factors = len(problem.schema.inputs), len(problem.terms)
    steps = 12 + 2 * factors + len(problem.components) * (2 + 3 * bool(inputs))
    steps += inputs * (1 + 7 * problem.structure.kernels_per_input)
    pairs_of_a_point = _MEMORY / (32 * steps) / len(problem.y)
    largest = _LARGEST * (_WITHOUT_NOISE if problem.noise.is_exact else 1)
    return min(int(np.clip(2 * _NEW_SHARE * pairs_of_a_point, _SMALLEST, largest)), len(problem.y))


def block_likelihood(problem: Problem, basis: TrendBasis, noise: Noise) -> Fragment:
    """It needs `R`, `ridge`, `y` and `process_variance`. The blocks share the trend, so it is a parameter."""
    fragment = Fragment(
        data={"int n_terms;": basis.size, "matrix[n, n_terms] trend; // an orthogonal basis": basis.columns},
        prepared="array[(block_size + 1) * (block_size + 1)] int layout = unpacking(block_size, 1);",
        parameters={"vector[n_terms] coefficients; // beta, in that basis": np.zeros(basis.size)},
        likelihood="""
            vector[n] standard = (y - trend * coefficients) / sqrt(process_variance);
            target += reduce_sum(blocks_log_density, first_new, 1, members, R, 1 + ridge, standard, layout);
            target += -0.5 * n * log_variance;
        """,
        labels={"coefficients": [f"the coefficient {name!r}" for name in problem.trend.names]},
    )
    if noise.squares:
        scatter = f"sum(count - 1) * log_variance + {noise.squares} / process_variance"
        fragment += Fragment(likelihood=f"target += -0.5 * ({scatter});")
    if not len(basis.prior_rows):
        return fragment
    return fragment + Fragment(
        data={"matrix[n_terms, n_terms + 1] trend_prior; // as runs would add": basis.prior_rows},
        priors="""
            target += -0.5 * n_terms * log_variance;
            target += -0.5 * dot_self(trend_prior * append_row(coefficients, -1)) / process_variance;
        """,
    )
