"""The default prior in the coordinates of stan/functions/dependent_levels.stan. Fits choose it, not users."""

from dataclasses import dataclass

import numpy as np

from bayesqq._options.correlations import Shrunk
from bayesqq._types import Floats

_LEAST_VARIANCE = 1e-15  # that rounding lets a correlation matrix show
_LEAST_WIDTH = 0.1  # squared, as in Stan


@dataclass(frozen=True, kw_only=True)
class Dependent(Shrunk):
    """`components` is a root of a reference matrix, with orthogonal columns from the longest to the shortest.

    `confined` projects the coefficients of the regressions, column by column, onto the directions that the data fix.
    """

    components: Floats
    confined: Floats
    code, is_walled = 12, False

    @classmethod
    def about(cls, matrix: Floats) -> "Dependent":
        values, vectors = np.linalg.eigh(matrix)
        pairs = len(matrix) * (len(matrix) - 1) // 2
        components = (vectors * np.sqrt(values.clip(_LEAST_VARIANCE)))[:, ::-1]
        return cls(components=components, confined=np.zeros((pairs, pairs)))

    def start(self, matrix: Floats) -> Floats:
        root = np.linalg.qr(np.linalg.solve(self.components, self.about(matrix).components).T).R.T
        sd = np.abs(root.diagonal())
        columns, rows = np.triu_indices(len(matrix), 1)
        coefficients = -np.linalg.inv(root / root.diagonal())[rows, columns]
        coefficients += (1 / self.widths(np.log(sd)) - 1) * (self.confined @ coefficients)
        return np.concatenate([coefficients, np.log(sd), [1.0, 0.0]])

    def widths(self, log_sd: Floats) -> Floats:
        """The scale of each coefficient's confined part."""
        return np.sqrt(np.exp(2 * log_sd) + _LEAST_WIDTH)[..., np.triu_indices(len(self.components), 1)[1]]

    def cost(self) -> float:
        return 2.5e-5 + 1e-6 * self.components.size

    def settings(self, m: int) -> Floats:
        log_det = np.log((self.components**2).sum(axis=0)).sum()
        return np.concatenate([super().settings(m), [log_det], self.components.T.ravel(), self.confined.ravel()])
