"""A fit needs no home folder, as in a container."""

import os
import subprocess
import sys

import pytest

JOB = """
import os, sys
import bayesqq as qq
if "HOME" not in os.environ:  # and the user has no entry in the password file
    import pwd
    pwd.getpwuid = {}.__getitem__
before = dict(os.environ)
fit = qq.examples.qian().model().sample(seed=1, chains=1, draws=20, warmup=20)
fit.save(sys.argv[1])
import arviz
assert arviz.from_netcdf(sys.argv[1]).posterior.sizes["draw"] == 20
assert all(os.environ.get(name) == before.get(name) for name in ("HOME", "XDG_CACHE_HOME", "MPLCONFIGDIR"))
"""


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not find its folders through HOME")
@pytest.mark.parametrize("names", [["HOME", "XDG_CACHE_HOME"], []], ids=["unwritable", "missing"])
def test_a_fit_works_without_a_home_and_leaves_nothing_behind(names, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "scratch").mkdir()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("HOME", "XDG_", "MPLCONFIG"))}
    given = dict.fromkeys(names, str(tmp_path / "file" / "home")) | {"TMPDIR": str(tmp_path / "scratch")}
    environment = kept | given | {"BAYESQQ_ENGINE": "embedded"}
    subprocess.check_call([sys.executable, "-c", JOB, tmp_path / "fit.nc"], env=environment)
    assert not list((tmp_path / "scratch").iterdir())
