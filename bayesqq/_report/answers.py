"""The answers with which a report opens, in words and small tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesqq._analysis.analysis import Analysis
from bayesqq._decisions.goal import Goal
from bayesqq._decisions.question import Question

LEVEL = 0.95
_NEXT_RUNS = 4
_HELD_OUT = "held-out runs"  # in every verdict of that check, and in no other


@dataclass(frozen=True)
class Answers:
    """`sign` times the first response should be small, or with None the direction is not known."""

    analysis: Analysis
    sign: float | None

    def accuracy(self) -> dict[str, Any]:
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

    def what_matters(self) -> dict[str, Any]:
        remark = " An interaction counts for each of its columns, so shares can overlap."
        return {"text": self._by_response("what matters") + remark * bool(self.analysis.findings["interactions"])}

    def what_interacts(self) -> dict[str, Any]:
        levels = f" Also, {self.analysis.levels}." * bool(self.analysis.levels)
        return {"text": (self._by_response("interactions") or "These runs can show no interaction.") + levels}

    def best_setting(self) -> dict[str, Any]:
        analysis, texts, settings = self.analysis, [], {}
        for k, name in enumerate(analysis.problem.schema.responses):
            for sign in (-1.0, 1.0) if self.sign is None or k else (self.sign,):
                question = Question.read(analysis.emulator, Goal(sign, success=analysis.success), name)
                best = question.optimum(LEVEL, np.random.default_rng(0))
                (mean, _, lower, upper), end = best.prediction.loc[name], "lowest" if sign > 0 else "highest"
                seen = sign * (sign * analysis.problem.runs.blanked()[name]).min()
                texts.append(
                    f"The {end} predicted {name} is {mean:.4g} ({LEVEL:.0%} interval {lower:.4g} to {upper:.4g}), "
                    f"and the {end} that was run is {seen:.4g}."
                )
                settings[f"{end} {name}"] = best.setting
        return {"text": " ".join(texts), "table": _upright(pd.DataFrame.from_dict(settings, orient="index"))}

    def next_runs(self) -> dict[str, Any]:
        goal, criterion = (
            Goal(self.sign or 1.0, success=self.analysis.success),
            "improvement" if self.sign else "variance",
        )
        question = Question.read(self.analysis.emulator, goal, with_unrun=True)
        runs = question.next_runs(_NEXT_RUNS, question.chooser(criterion), LEVEL, np.random.default_rng(0))
        aim = "make the emulator more accurate" if self.sign is None else "improve on the best run so far"
        table = runs.set_axis([f"run\N{NO-BREAK SPACE}{k + 1}" for k in range(len(runs))])
        return {"text": f"These runs would do most to {aim}.", "table": _upright(table)}

    def _by_response(self, topic: str) -> str:
        if not self.analysis.influence:
            return "This model defines only the level combinations that were run, so it has no averages over them."
        return " ".join(f"For {name}: {text}." for name, text in self.analysis.findings[topic].items())


def _upright(table: pd.DataFrame) -> pd.DataFrame:
    """A wide table is turned, to fit the page."""
    return table.astype(object).T if table.shape[1] > 8 else table
