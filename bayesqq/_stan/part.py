"""A part is one idea of a model, such as a kernel or the noise, with its lines in each block of the program."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from inspect import cleandoc
from typing import Any

import numpy as np

from bayesqq._types import Floats


@dataclass(frozen=True)
class Part:
    """`data` and `parameters` map declarations, such as "real jitter; // a comment", to values and to starts.

    Parameters are unconstrained reals and vectors, since the embedded engine would add a Jacobian to the likelihood.
    """

    data: Mapping[str, Any] = field(default_factory=dict)
    prepared: str = ""  # transformed data
    parameters: Mapping[str, Any] = field(default_factory=dict)
    transformed: str = ""  # transformed parameters, which the engines report
    covariance: str = ""  # in a local block that follows those, for what is too large to report
    priors: str = ""
    likelihood: str = ""
    generated: str = ""
    labels: Mapping[str, list[str]] = field(default_factory=dict)  # for messages: each parameter's entries, in words

    def __add__(self, other: "Part") -> "Part":
        def joined(first: Any, second: Any) -> Any:
            if isinstance(first, str):
                return "\n".join(filter(None, [cleandoc("\n" + first), cleandoc("\n" + second)]))
            return {**first, **second}

        return Part(*(joined(getattr(self, block.name), getattr(other, block.name)) for block in fields(self)))

    @property
    def starts(self) -> dict[str, Floats]:
        """By the parameters' names."""
        return {declared(line): np.asarray(start, dtype=float) for line, start in self.parameters.items()}

    def numbered(self, number: int) -> "Part":
        """With a number in place of each "#"."""
        return self._rewritten(lambda text: text.replace("#", str(number)))

    def suffixed(self, suffix: str, shared: str) -> "Part":
        """With its variables renamed, apart from one, so that several copies can stand in one program."""
        lines = "\n".join(
            [*self.data, *self.parameters, self.prepared, self.transformed, self.covariance, self.generated]
        )
        names = "|".join(set(_DECLARATION.findall(lines)) - {shared})
        pattern = re.compile(rf"//.*|\b({names})\b(?!\()")
        return self._rewritten(lambda text: pattern.sub(lambda found: found[0] + suffix * bool(found[1]), text))

    def holding(self, held: Mapping[str, Floats]) -> "Part":
        """With some parameters as data. `held` has NaN for each entry that stays free, in a vector `free_NAME`."""
        part = Part()
        for line, start in self.parameters.items():
            name = declared(line)
            is_free = np.isnan(held.get(name, np.nan))
            if is_free.all():
                part += Part(parameters={line: start})
            elif not is_free.any():
                part += Part(data={line: held[name]})
            else:
                place = np.argsort(np.argsort(~is_free, kind="stable")) + 1
                part += Part(
                    data={
                        f"int n_held_{name};": int((~is_free).sum()),
                        f"int n_free_{name};": int(is_free.sum()),
                        f"vector[n_held_{name}] held_{name};": held[name][~is_free],
                        f"array[n_held_{name} + n_free_{name}] int place_{name};": place,
                    },
                    parameters={f"vector[n_free_{name}] free_{name};": np.asarray(start)[is_free]},
                    transformed=f"{line.partition(';')[0]} = append_row(free_{name}, held_{name})[place_{name}];",
                    labels={f"free_{name}": list(np.array(self.labels[name])[is_free])},
                )
        return Part(data=self.data) + part + replace(self, data={}, parameters={})

    def _rewritten(self, rewrite: Callable[[str], str]) -> "Part":
        def block(value: Any) -> Any:
            return rewrite(value) if isinstance(value, str) else {rewrite(key): item for key, item in value.items()}

        return Part(*(block(getattr(self, each.name)) for each in fields(self)))


_DECLARATION = re.compile(
    r"^\s*(?:array\[.*?\] )?(?:int|real|vector|matrix)(?:<.*?>)?(?:\[.*?\])? ([\w#]+)", re.MULTILINE
)


def declared(line: str) -> str:
    """The name that a line declares."""
    return str(_DECLARATION.findall(line)[0])
