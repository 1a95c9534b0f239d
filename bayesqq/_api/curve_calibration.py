"""A calibration to measured curves. Its measurements are their components, and its predictions are whole curves."""

from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._api.calibration import Calibration, unpacked
from bayesqq._calibration.curves import Leftover
from bayesqq._calibration.system import System
from bayesqq._inference.inference import Inference
from bayesqq._parallel import tracked
from bayesqq._plain import from_plain, to_plain
from bayesqq._predict.emulator import Blocks
from bayesqq._predict.mixed import Places, for_each
from bayesqq._predict.mixture import Mixture
from bayesqq._predict.tables import summaries
from bayesqq._storage import records
from bayesqq._table import Points

LEFTOVER = "leftover"  # in a record


class CurveCalibration(Calibration):
    _emulator: Any  # the fit of a curve

    def __init__(self, emulator: Any, system: System, inference: Inference, leftover: Leftover) -> None:
        super().__init__(emulator, system, inference)
        self._leftover = leftover

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_curve_calibration, (self._emulator, self._record())

    @property
    def _measured(self) -> str:
        count = len(self._system.schema.responses)
        curves = len(self._study.y) // count
        return f"{curves:,} measured curve{'s' * (curves > 1)}, by {count} principal component{'s' * (count > 1)}"

    def _table(self, new: Any, level: float, noise: bool, is_discrepancy: bool) -> pd.DataFrame:
        table = self._settings(new)
        if new is None and len(table.columns):
            table = table.set_index(list(table), drop=False)
        request, places = self._emulator._analysis.places(table.assign(**self._system.priors.middle()))
        blocks = self._blocks(places, noise, is_discrepancy)
        found = summaries(blocks, request.index, checks.probability("level", level))
        return found.droplevel(1) if new is None and not len(table.columns) else found

    def _blocks(self, places: Places, noise: bool, is_discrepancy: bool) -> Blocks:
        """One for each setting. Under one draw, the components are independent."""
        basis, count, settings = self._emulator._basis, len(self._system.schema.responses), places.settings
        z = settings.z.repeat(count, axis=0)
        z = np.column_stack([z, np.tile(np.arange(count), len(settings))]) if count > 1 else z
        points = Points(settings.x.repeat(count, axis=0), z)
        found = list(self._system.mixtures(self._inference.draws, points, noise=noise, is_discrepancy=is_discrepancy))
        means, variances = (np.vstack([getattr(each, name) for each in found]) for name in ("means", "variances"))
        spare = (1 - (basis.weights**2).sum(axis=1)).clip(0)  # the share of white noise that is in no component
        left = self._leftover.smooth + noise * np.nan_to_num(self._leftover.noise) * spare
        left += basis.unexplained * (not is_discrepancy)
        for k in tracked(range(max(len(settings), 1)), "Mixing"):
            own, scores = places.position[rows := np.flatnonzero(places.row == k)], slice(k * count, (k + 1) * count)
            weights = basis.weights[own, : len(means[scores])]
            mean = basis.offset[own, None] * (not is_discrepancy) + weights @ means[scores]
            mixture = Mixture(mean, left[own, None] + weights**2 @ variances[scores])
            yield rows, mixture if is_discrepancy else mixture.through(for_each(basis.transform, len(rows)))

    def _record(self) -> records.Record:
        return records.joined(super()._record(), ({LEFTOVER: to_plain(self._leftover)}, {}))


def restore_curve_calibration(emulator: Any, record: records.Record) -> Calibration:
    """Pickles name this function, so it keeps its name and its place."""
    system, inference = unpacked(emulator, emulator._of_components, record)
    return CurveCalibration(emulator, system, inference, from_plain(record[0][LEFTOVER], {}))
