"""What a fit has learned, in words: how accurate it is, what matters, and what is odd about the runs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesqq._analysis.analysis import Analysis
from bayesqq._analysis.combined import stacked
from bayesqq._errors import InputError, listed
from bayesqq._region.region import demands
from bayesqq._report.section import Content, Fill, Section, svg
from bayesqq._table import row_name
from bayesqq._validation.outliers import suspect_table
from bayesqq.plots import _canvas as canvas
from bayesqq.plots import contour, prediction

_HELD_OUT = "held-out runs"  # in every verdict of that check, and in no other
_MOST_ROWS, _MOST_CONTOURS = 30, 8


@dataclass(frozen=True)
class Answers:
    analysis: Analysis

    def on_the_fit(self) -> Iterator[tuple[Section, Fill]]:
        yield Section("How accurate is it?"), self._accuracy
        yield Section("What matters?"), self._what_matters
        yield Section("What interacts?"), self._what_interacts

    def on_the_runs(self) -> Iterator[tuple[Section, Fill]]:
        """Each only where the fit has something to show."""
        if rules := demands(self.analysis.problem.specification.region):
            text = "Every setting, average and plot in this report keeps to these."
            yield Section("Which settings can be run?", text, rules), dict
        if outcomes := self.analysis.outcomes():
            yield Section("Where do runs fail?"), partial(self._failures, outcomes)
        with suppress(InputError):  # a response of true and false has none
            if len(table := stacked({name: _suspects(part) for name, part in self.analysis.parts.items()})):
                yield Section("Which runs are suspect?"), partial(self._suspect_runs, table)

    def _accuracy(self) -> Content:
        checks = self.analysis.checks
        texts = [check.text for check in checks if _HELD_OUT in check.text]
        if not texts:  # older files
            return {"text": "This fit has no check on held-out runs. Measure it with kfold(), or on new runs."}
        texts += ["RMSE is the size of a typical error, and an R-squared of 1 is a perfect prediction."] * any(
            "RMSE" in text for text in texts
        )
        doubt = "" if self.analysis.inference.converged else "The fit did not converge: see the diagnostics. "
        others = sum(check.verdict == "note" and _HELD_OUT not in check.text for check in checks)
        return {"text": doubt + " ".join(texts) + " The diagnostics below have more to note." * bool(others)}

    def _what_matters(self) -> Content:
        remark = " An interaction counts for each of its columns, so shares can overlap."
        return {"text": self._by_response("what matters") + remark * bool(self.analysis.findings["interactions"])}

    def _what_interacts(self) -> Content:
        levels = f" Also, {self.analysis.levels}." * bool(self.analysis.levels)
        return {"text": (self._by_response("interactions") or "These runs can show no interaction.") + levels}

    def _by_response(self, topic: str) -> str:
        if not self.analysis.influence:
            return "This model defines only the level combinations that were run, so it has no averages over them."
        return " ".join(f"For {name}: {text}." for name, text in self.analysis.findings[topic].items())

    def _failures(self, outcomes: Analysis) -> Content:
        runs, (name,) = self.analysis.problem.runs, outcomes.problem.schema.responses
        failed = [row_name(runs.table, row) for row in np.flatnonzero(runs.has_failed)]
        text = f"{len(failed):,} of the {len(runs.table):,} runs failed: {listed(failed, _MOST_ROWS)}. "
        if matters := outcomes.findings["what matters"].get(name):
            text += f"What matters for success: {matters}. "
        *lines, picture = predictions(outcomes, name, "chance of success")["pictures"]
        text += "The best setting and the next runs avoid the settings that are expected to fail. "
        text += f"The picture shows the chance that a run succeeds{', with the failed runs in red' * bool(lines)}."
        return {"text": text, "pictures": [picture]}

    def _suspect_runs(self, table: pd.DataFrame) -> Content:
        text = (
            "The other runs contradict these. Each is listed with what the others predict for it, and z is its error "
            "in standard deviations. Such a run may be a gross error, or real, as a narrow peak is: check it, or "
            "repeat it. A run that is left out has no part in any answer."
        )
        if len(self.analysis.parts) > 1:
            table = table.set_axis(table.index + ", " + table["response"])
        table = table.assign(discounted=table["discounted"].map({True: "yes", False: "no"}))
        names = {"mean": "predicted", "discounted": "left out"}
        return {"text": text, "table": table.drop(columns=["response", "sd"]).rename(columns=names)}


def predictions(analysis: Analysis, response: str, label: str = "") -> Content:
    """Along the input that matters most, and over the two that do, by the factor that does. `label` renames it."""
    schema, total = analysis.problem.schema, analysis.influence.get(response, {}).get("total", {})
    factor = max(schema.own_factors, key=lambda each: total.get(each.name, 0), default=None)
    by = None if factor is None else factor.name
    plots = [prediction(analysis, by=by, response=response)]
    if len(schema.inputs) > 1 and (factor is None or len(factor.levels) <= _MOST_CONTOURS):
        with suppress(InputError):  # an equality may leave one line
            plots.append(contour(analysis, by=by, response=response))
    for ax in (ax for plot in plots for ax in plot.figure.axes if label and ax.get_ylabel() == canvas.text(response)):
        ax.set_ylabel(label)
    return {"pictures": list(map(svg, plots))}


def _suspects(part: Analysis) -> pd.DataFrame:
    """As `Fit.outliers`, under the rows' names."""
    runs, suspects = part.problem.runs.whole, part.suspects
    names = [row_name(runs.table, row) for row in runs.row[suspects.index.to_numpy(dtype=int)]]
    return suspect_table(part.problem, suspects).set_axis(pd.Index(names, dtype=object))
