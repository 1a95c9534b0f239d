"""The analysis of a fit whose response is true or false."""

from typing import Any

import numpy as np
import pandas as pd

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError
from bayesqq._predict.tables import Request
from bayesqq._table import numeric_column, row_name, truth_values
from bayesqq._table.columns import find_column
from bayesqq._validation.chance import left_out_chances, trial_scores
from bayesqq._validation.scores import run_table


class Trials(Analysis):
    @property
    def suspects(self) -> pd.DataFrame:
        raise InputError("A response of true and false has no outliers. loo() gives each run's chance.")

    def scored(self, test: Any, level: float, noise: bool) -> pd.DataFrame:
        runs, level = self.problem.runs, checks.probability("level", level)
        if test is None:
            return run_table(runs, trial_scores(left_out_chances(self.emulator), runs.y, level))
        request, (name,) = Request.read(self.problem, test), runs.schema.responses
        truths = truth_values(request.table[label := find_column(request.table, name, "response")])
        table = request.table if truths is None else request.table.assign(**{str(label): truths})
        if not len(observed := numeric_column(table, name, "response")):
            raise InputError("The test table has no rows. Give at least one.")
        if (others := ~np.isin(observed, [0, 1])).any():
            raise InputError(f"Column {name!r}, {row_name(table, others.argmax())}: write true or false, or 1 or 0.")
        return trial_scores(self.emulator.moments(request.points)[0], observed, level).set_axis(table.index)

    def each_left_out(self, level: float) -> pd.DataFrame:
        return self.scored(None, level, True)
