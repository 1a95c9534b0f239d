"""Runs a part of a study on the bayesqq of any checkout, so that two versions can be timed side by side."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks._data import VARIABLE, folders
from benchmarks._runner import Row

HERE = Path(__file__).parents[1]
# It starts in the checkout, so it finds that package. It then finds these benchmarks, and not the checkout's own.
_SCRIPT = """
import importlib, json, sys
import bayesqq as qq

root, module, function, arguments = sys.argv[1:]
sys.path.insert(0, root)
fit = qq.fit(qq.examples.qian().train, "y", seed=0)
repr(fit), qq.plots.loo(fit)  # so that imports are not timed
results = getattr(importlib.import_module(f"benchmarks.{module}"), function)(**json.loads(arguments))
print(json.dumps(results, default=float))
"""


def by_a_checkout(checkout: Path, task: str, **arguments: Any) -> Row:
    """The results of `task`, a function such as "speed.answered", in a new process."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "BAYESQQ_ENGINE": "embedded", "MPLBACKEND": "Agg"}
    environment[VARIABLE] = os.pathsep.join(map(str, folders()))
    command = [sys.executable, "-Wignore", "-c", _SCRIPT, str(HERE), *task.split("."), json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))
