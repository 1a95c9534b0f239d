"""Two engines run the same Stan programs. Only these modules import cmdstanpy or stanli."""

import os

from bayesqq import _checks as checks
from bayesqq._stan.engines.base import Engine, Sampling, Unusable
from bayesqq._stan.engines.cmdstan import CmdStan
from bayesqq._stan.engines.embedded import Embedded

__all__ = ["ENGINES", "Engine", "Sampling", "choose_engine", "engine_name"]

ENGINES: dict[str, type[Engine]] = {"embedded": Embedded, "cmdstan": CmdStan}


def engine_name(name: str) -> str:
    return checks.choice("engine", name, ["auto", *ENGINES])


def choose_engine(name: str) -> type[Engine]:
    """ "auto" defers to BAYESQQ_ENGINE, and then takes the embedded engine if it loads. Nothing is compiled yet."""
    name = engine_name(name)
    if name == "auto":
        name = checks.choice("BAYESQQ_ENGINE", os.environ.get("BAYESQQ_ENGINE") or "auto", ["auto", *ENGINES])
    failures = []
    for kind in ENGINES.values() if name == "auto" else [ENGINES[name]]:
        try:
            kind.version()
        except Unusable as error:
            failures.append(f"The {kind.name} engine cannot be used here. {error}")
        else:
            return kind
    raise Unusable(" ".join(failures))
