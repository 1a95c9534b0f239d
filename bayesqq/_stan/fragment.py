"""A fragment is one idea of a model, such as a kernel or the noise, with its lines in each block of the program."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from inspect import cleandoc
from typing import Any

import numpy as np

from bayesqq._types import Floats

Lines = str | tuple[str, ...]  # one passage of a block, or several


@dataclass(frozen=True)
class Fragment:
    """`data` and `parameters` map declarations, such as "real jitter; // a comment", to values and to starts.

    Parameters are unconstrained reals and vectors, since the embedded engine would add a Jacobian to the likelihood.
    A sum holds each declaration and each passage once, so every fragment can bring all that it needs.
    """

    data: Mapping[str, Any] = field(default_factory=dict)
    prepared: Lines = ""  # transformed data
    parameters: Mapping[str, Any] = field(default_factory=dict)
    transformed: Lines = ""  # transformed parameters, which the engines report
    covariance: Lines = ""  # in a local block that follows those, for what is too large to report
    priors: Lines = ""
    likelihood: Lines = ""
    generated: Lines = ""
    labels: Mapping[str, list[str]] = field(default_factory=dict)  # for messages: each parameter's entries, in words

    def __add__(self, other: "Fragment") -> "Fragment":
        def joined(first: Any, second: Any) -> Any:
            if isinstance(first, Mapping):
                return {**first, **second}
            return tuple(dict.fromkeys(_passages(first) + _passages(second)))

        return Fragment(*(joined(getattr(self, block.name), getattr(other, block.name)) for block in fields(self)))

    @property
    def starts(self) -> dict[str, Floats]:
        """By the parameters' names."""
        return {declared(line): np.asarray(start, dtype=float) for line, start in self.parameters.items()}

    def mentions(self, name: str) -> bool:
        return bool(re.search(rf"\b{name}\b", re.sub("//.*", "", self._text)))

    def numbered(self, number: int) -> "Fragment":
        """With a number in place of each "#"."""
        return self._rewritten(lambda text: text.replace("#", str(number)))

    def suffixed(self, suffix: str, shared: str) -> "Fragment":
        """With its variables renamed, apart from one, so that several copies can stand in one program."""
        names = "|".join(set(_DECLARATION.findall(self._text)) - {shared})
        pattern = re.compile(rf"//.*|\b({names})\b(?!\()")
        return self._rewritten(lambda text: pattern.sub(lambda found: found[0] + suffix * bool(found[1]), text))

    def holding(self, held: Mapping[str, Floats]) -> "Fragment":
        """With some parameters as data. `held` has NaN for each entry that stays free, in a vector `free_NAME`."""
        fragment = Fragment()
        for line, start in self.parameters.items():
            name = declared(line)
            is_free = np.isnan(held.get(name, np.nan))
            if is_free.all():
                fragment += Fragment(parameters={line: start})
            elif not is_free.any():
                fragment += Fragment(data={line: held[name]})
            else:
                place = np.argsort(np.argsort(~is_free, kind="stable")) + 1
                fragment += Fragment(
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
        return Fragment(data=self.data) + fragment + replace(self, data={}, parameters={})

    @property
    def _text(self) -> str:
        blocks = [self.prepared, self.transformed, self.covariance, self.priors, self.likelihood, self.generated]
        return "\n".join([*self.data, *self.parameters, *map(text_of, blocks)])

    def _rewritten(self, rewrite: Callable[[str], str]) -> "Fragment":
        def block(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {rewrite(key): item for key, item in value.items()}
            return tuple(map(rewrite, _passages(value)))

        return Fragment(*(block(getattr(self, each.name)) for each in fields(self)))


_DECLARATION = re.compile(
    r"^\s*(?:array\[.*?\] )?(?:int|real|vector|matrix)(?:<.*?>)?(?:\[.*?\])? ([\w#]+)", re.MULTILINE
)


def declared(line: str) -> str:
    """The name that a line declares."""
    return str(_DECLARATION.findall(line)[0])


def text_of(block: Lines) -> str:
    return "\n".join(_passages(block))


def _passages(block: Lines) -> tuple[str, ...]:
    return block if isinstance(block, tuple) else (cleandoc("\n" + block),) if block else ()
