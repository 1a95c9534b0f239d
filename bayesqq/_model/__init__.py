"""What a model is: its specification, the classes that it is made of, and the defaults that choose it."""

from typing import Any

from bayesqq._moved import find


def __getattr__(name: str) -> Any:
    """Released pickles look for these two here."""
    if name in ("Model", "restore_model"):
        return find("_api.model", name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
