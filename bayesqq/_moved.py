"""A pickle names the module of each class and function in it. These are the modules that releases had them in."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_HOMES = {
    "_analysis.optimum": "_decisions.optimum",
    "_fit": "_api.fit",
    "_load": "_api.load",
    "_one_call": "_api.one_call",
    "_options": "_model",
    "_options.correlations": "_model.levels",
    "_options.kernels": "_model.kernels",
    "_options.noise": "_model.noise.options",
    "_options.priors": "_model.priors",
    "_table.read": "_table.files.read",  # a table that came from a file keeps its rows' places in `attrs`
}


def find(home: str, name: str) -> Any:
    if name.startswith("__"):  # tools that look through every module must not import them all
        raise AttributeError(name)
    return getattr(import_module(f"bayesqq.{home}"), name)


for _old, _home in _HOMES.items():
    sys.modules[f"bayesqq.{_old}"] = _module = ModuleType(f"bayesqq.{_old}")
    vars(_module).update(__getattr__=partial(find, _home), __path__=[])
