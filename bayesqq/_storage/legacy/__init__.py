"""Formats 1 and 2, which hold a model's options and not its specification.

The rules that their releases applied on loading are frozen here. They repeat some of today's on purpose: today's may
change, and these must not.
"""

from bayesqq._storage.legacy.draws import draws
from bayesqq._storage.legacy.specification import model, schema

__all__ = ["draws", "model", "schema"]
