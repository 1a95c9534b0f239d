"""A whole program: the fragments' lines in the template, under the functions that they call."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bayesqq._stan.fragment import Fragment, declared, text_of
from bayesqq._types import Floats

# A wheel holds the Stan files inside the package, and a checkout holds them beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
STAN_FOLDER = _PACKAGE / "stan" if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent / "stan"

_FUNCTION = re.compile(r"^(?://.*\n)*\w\S*(?: int)? (\w+?)(?:_lpdf)?\((?s:.*?)^}\n", re.MULTILINE)
_TEMPLATE = """\
functions {
  {functions}
}
data {
  {data}
}
transformed data {
  {prepared}
}
parameters {
  {parameters}
}
transformed parameters {
  {transformed}
  {
    {covariance}
  }
}
model {
  if (use_priors) {
    {priors}
  }
  {likelihood}
}
generated quantities {
  {generated}
}
"""


@dataclass(frozen=True)
class Program:
    """`shapes` has the parameters in order. Laid end to end they make one vector, called `raw`."""

    code: str
    data: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]

    @classmethod
    def of(cls, fragment: Fragment) -> "Program":
        blocks = {name: text_of(block) for name, block in vars(fragment).items() if not isinstance(block, Mapping)}
        blocks |= {"data": _listed(fragment.data), "parameters": _listed(fragment.parameters, joins_comments=True)}
        functions = _functions_called(_filled(blocks | {"functions": ""}))
        data = {declared(line): value for line, value in fragment.data.items()}
        shapes = {name: start.shape for name, start in fragment.starts.items()}
        return cls(_filled(blocks | {"functions": functions}), data, shapes)

    def named(self, raw: Floats) -> dict[str, Floats]:
        """One point's parameters, by name."""
        pieces = np.split(raw, np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])[:-1])
        return {name: piece.reshape(shape) for (name, shape), piece in zip(self.shapes.items(), pieces, strict=True)}


def _listed(declarations: Iterable[str], *, joins_comments: bool = False) -> str:
    """Neighbours of one type share a line. Those that have comments do so only if `joins_comments`."""

    def kind(line: str) -> tuple[str, str]:
        return line.partition(";")[0].rpartition(" ")[0], "" if joins_comments or "//" not in line else line

    lines = []
    for (type_, _), group in groupby(declarations, kind):
        names, comments = zip(*((declared(line), line.partition("// ")[2]) for line in group), strict=True)
        comment = "; ".join(dict.fromkeys(filter(None, comments)))
        lines.append(f"{type_} {', '.join(names)};" + (comment and f" // {comment}"))
    return "\n".join(lines)


def _filled(blocks: dict[str, Any]) -> str:
    def indented(slot: re.Match[str]) -> str:
        return "".join(f"{slot[1]}{line}".rstrip() + "\n" for line in blocks[slot[2]].splitlines())

    code = re.sub(r"^( +){(\w+)}\n", indented, _TEMPLATE, flags=re.MULTILINE)
    return re.sub(r"^.*{\n *}\n", "", code, flags=re.MULTILINE)  # without empty blocks


@lru_cache(maxsize=256)
def _functions_called(code: str) -> str:
    """Those that `code` needs, each after those that it calls."""
    chosen: dict[str, str] = {}

    def visit(text: str, caller: str) -> None:
        for name in re.findall(r"(\w+?)(?:_lpdf)?[(,]", re.sub("//.*", "", text)):
            if name in _library() and name not in chosen and name != caller:
                visit(_library()[name], name)
                chosen[name] = _library()[name]

    visit(code, "")
    return "\n".join(chosen.values())


@cache
def _library() -> dict[str, str]:
    """The text of each function, with its comment and its overloads."""
    texts: dict[str, str] = {}
    for path in sorted((STAN_FOLDER / "functions").glob("*.stan")):
        for found in _FUNCTION.finditer(path.read_text(encoding="utf-8")):
            texts[found[1]] = "\n".join(filter(None, [texts.get(found[1]), found[0]]))
    return texts
