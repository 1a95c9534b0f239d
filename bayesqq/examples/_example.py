"""What every example is: a training table, a test table and the function behind both."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesqq._errors import InputError
from bayesqq._types import Floats

if TYPE_CHECKING:
    from bayesqq._api.model import Model


@dataclass(frozen=True)
class Problem:
    """A known function, with the ranges and levels of its inputs.

    `function` takes each input as a keyword, in an array of floats. It returns an array, with a column for
    each response if there are several.
    """

    function: Callable[..., Floats]
    bounds: Mapping[str, tuple[float, float]]
    levels: Mapping[str, Sequence[float]]
    response: str | list[str] = "y"

    def inputs(self, table: pd.DataFrame) -> dict[str, Floats]:
        """The table's input columns, checked."""
        names = [*self.bounds, *self.levels]
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"table must be a DataFrame with the columns {names}, not a {type(table).__name__}.")
        return {name: self._column(table, name) for name in names}

    def _column(self, table: pd.DataFrame, name: str) -> Floats:
        if list(table.columns).count(name) != 1:
            raise InputError(f"The table needs exactly one column {name!r}. It has {list(table.columns)}.")
        values = pd.to_numeric(table[name].astype(object), errors="coerce").to_numpy(float)
        levels = self.levels.get(name)
        valid = np.isfinite(values) if levels is None else np.isin(values, levels)
        if not valid.all():
            row = int(np.argmin(valid))
            wanted = "a finite number" if levels is None else f"one of the levels {list(levels)}"
            raise InputError(f"Column {name!r} holds {table[name].iloc[row]} in row {table.index[row]}. Use {wanted}.")
        return values

    def truth(self, table: pd.DataFrame) -> pd.Series | pd.DataFrame:
        values = self.function(**self.inputs(table))
        if isinstance(self.response, str):
            return pd.Series(values, index=table.index, name=self.response)
        return pd.DataFrame(values, index=table.index, columns=self.response)

    def table(self, inputs: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
        """The inputs, with their factors made categorical, and the true response."""
        table = pd.DataFrame(inputs)[[*self.bounds, *self.levels]].reset_index(drop=True)
        table = table.astype({name: pd.CategoricalDtype(levels) for name, levels in self.levels.items()})
        return table.join(self.truth(table))

    def example(self, train: pd.DataFrame, test: pd.DataFrame, description: str) -> "Example":
        response = self.response if isinstance(self.response, str) else list(self.response)
        return Example(
            train, test, response, list(self.levels), list(self.bounds), dict(self.bounds), description, self
        )


@dataclass(frozen=True, eq=False, repr=False)
class Example:
    """A published test problem, with one draw of its design.

    Attributes:
        train: the runs to fit, noisy where the problem is.
        test: the test points, with the true, noise-free response.
        response: the response's column, or a list of them.
        qualitative: the factors' columns.
        quantitative: the inputs' columns.
        bounds: the range of each input.
        description: the source and the subject.

    Examples:
        >>> import bayesqq as qq
        >>> example = qq.examples.qian()
        >>> example.train.shape, example.qualitative
        ((12, 3), ['z'])
    """

    train: pd.DataFrame
    test: pd.DataFrame
    response: str | list[str]
    qualitative: list[str]
    quantitative: list[str]
    bounds: dict[str, tuple[float, float]]
    description: str
    _problem: Problem = field(repr=False)

    def truth(self, table: pd.DataFrame) -> pd.Series | pd.DataFrame:
        """The noise-free response.

        Args:
            table: any rows, with a column for each input and factor.

        Returns:
            A Series with the table's index, or a DataFrame for several responses.
        """
        return self._problem.truth(table)

    def model(self, **options: Any) -> "Model":
        """A model of the training table.

        Args:
            **options: any of `Model`'s. They override the example's own roles and bounds.

        Returns:
            The `Model`, not yet fitted.
        """
        from bayesqq._api.model import Model

        roles = {name: getattr(self, name) for name in ["response", "qualitative", "quantitative", "bounds"]}
        return Model(self.train, **(roles | options))

    def __repr__(self) -> str:
        return (
            f"{self.description}\n"
            f"{len(self.train)} training rows, {len(self.test)} test rows. Response: {self.response}. "
            f"Quantitative: {self.quantitative}. Qualitative: {self.qualitative}."
        )
