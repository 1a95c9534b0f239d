"""Two engines run the same Stan program. Only these modules import cmdstanpy or stanli."""

import os

from bayesqq import _checks as checks
from bayesqq._engines.base import Engine, Sampling
from bayesqq._engines.cmdstan import CmdStan
from bayesqq._engines.embedded import Embedded
from bayesqq._engines.frame import Frame
from bayesqq._errors import EngineError, InputError

__all__ = ["ENGINES", "Engine", "Frame", "Sampling", "choose_engine", "engine_name"]

ENGINES: dict[str, type[Engine]] = {"cmdstan": CmdStan, "embedded": Embedded}


def engine_name(name: str) -> str:
    return checks.choice("engine", name, ["auto", *ENGINES])


def choose_engine(name: str, *, prepare: bool = True) -> type[Engine]:
    """ "auto" defers to BAYESQQ_ENGINE, and then takes CmdStan where a usable one is installed."""
    name = engine_name(name)
    if name == "auto":
        name = checks.choice("BAYESQQ_ENGINE", os.environ.get("BAYESQQ_ENGINE") or "auto", ["auto", *ENGINES])
    for kind in ENGINES.values() if name == "auto" else [ENGINES[name]]:
        try:
            kind.version()
            if prepare:
                kind.prepare()
        except EngineError as error:
            failure = f"The {kind.name} engine cannot be used here. {error}"
        else:
            return kind
    raise InputError(failure)
