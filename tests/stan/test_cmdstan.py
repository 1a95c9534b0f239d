"""The choice of an engine, and CmdStan beside the embedded one. Each form of model here costs a compile."""

import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import filelock
import numpy as np
import pytest
from tables import NEAR, PROGRAMS, WORTH, mixed_model, mixed_table, share_margin

import bayesqq as qq
from bayesqq._model.fixed import Fixed
from bayesqq._program import Density, Target
from bayesqq._stan.engines import CmdStan, Embedded, cmdstan_build, cmdstan_scratch

PLAIN = """
import json, sys, cmdstanpy
model = cmdstanpy.CmdStanModel(stan_file="model.stan")
fit = model.sample("model.json", seed=1, chains=2, iter_warmup=400, iter_sampling=2000, show_progress=False)
draws = {name: values.tolist() for name, values in fit.stan_variables().items()}
assert not any(name.startswith("bayesqq") for name in sys.modules)
json.dump(draws, open("draws.json", "w"))
"""


@pytest.fixture
def temporary(monkeypatch, tmp_path):
    """A function that makes a folder of some name the temporary one."""

    def use(name):
        (tmp_path / name).mkdir()
        monkeypatch.setenv("TMPDIR", str(tmp_path / name))
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
        return tmp_path / name

    return use


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_engines_agree(name, cmdstan, temporary):
    temporary("Zoë's files (50%)")  # so that these compiles show that, too
    problem = mixed_model(**PROGRAMS[name], jitter=1e-6)._problem
    for density in (Density.MODE, Density.POSTERIOR):
        target = Target(problem, density, Fixed())
        points = target.start(8.0) + 0.5 * np.random.default_rng(0).standard_normal((3, len(target.names)))
        first, second = Embedded(target.program), CmdStan(target.program)
        (values, slopes), (other_values, other_slopes) = first.gradients(points), second.gradients(points)
        assert np.diff(values) == pytest.approx(np.diff(other_values), abs=1e-6)
        assert slopes == pytest.approx(other_slopes, rel=1e-6, abs=1e-6)
        reported = second.variables(points)
        for variable, values in first.variables(points).items():
            assert values == pytest.approx(reported[variable], rel=1e-6, abs=1e-9)


@pytest.mark.slow
def test_the_one_call_gives_the_same_fit_on_both(cmdstan):
    table, new = mixed_table(40)[["x", "w", "grade", "kind", "y"]], mixed_table(8, seed=9)
    options = {"seed": 1, "draws": 100, "correlation": "unrestricted"}  # to try another form would cost a compile
    first, second = (qq.fit(table, "y", engine=engine, **options) for engine in ("embedded", cmdstan))
    assert (first.engine, second.engine) == ("embedded", "cmdstan")
    one, other = first.predict(new), second.predict(new)
    assert (np.abs(one["mean"] - other["mean"]) < 0.5 * one["sd"]).all()
    assert np.median(other["sd"] / one["sd"]) == pytest.approx(1, abs=0.4)  # their draws differ, about one mode
    modes = [fit._inference.warm_starts[0] for fit in (first, second)]
    values, _ = Embedded(modes[0].target.program).gradients(np.array([mode.whitening.centre for mode in modes]))
    assert values[0] == pytest.approx(values[1], abs=NEAR)


@pytest.mark.slow
def test_plain_cmdstanpy_gets_our_posterior(cmdstan, tmp_path):
    table = mixed_table(30, noise=0.2).assign(y=lambda t: 50 * t["y"])
    model = mixed_model(table, qualitative=["kind"], noise="estimate", kernel="matern32")
    (tmp_path / "model.stan").write_text(model.stan_code())
    (tmp_path / "model.json").write_text(json.dumps(model.stan_data(), default=lambda array: array.tolist()))
    subprocess.run([sys.executable, "-c", PLAIN], cwd=tmp_path, check=True)
    theirs = {name: np.array(draws) for name, draws in json.loads((tmp_path / "draws.json").read_text()).items()}
    ours = model.sample(seed=1, draws=1000).parameters
    pairs = [
        (theirs["roughness"][:, 0] / np.ptp(table["x"]) ** 2, ours["roughness"].sel(input="x")),
        (theirs["correlation_1"][:, 0, 1], ours["correlation_kind"][..., 0, 1]),
        *((theirs[name], ours[name]) for name in ("variance", "noise_variance", "beta")),
    ]
    margin = share_margin(WORTH * 4000, WORTH * 4000)
    for one, other in pairs:
        quartiles = np.quantile(other, [0.25, 0.5, 0.75])
        assert np.mean(np.ravel(one)[:, None] < quartiles, axis=0) == pytest.approx([0.25, 0.5, 0.75], abs=margin)


@pytest.fixture
def auto(monkeypatch, tmp_path):
    monkeypatch.delenv("BAYESQQ_ENGINE")
    monkeypatch.setenv("BAYESQQ_CACHE", str(tmp_path / "cache"))
    return qq.examples.qian().model()


def test_auto_never_compiles_when_the_embedded_engine_loads(auto, tmp_path):
    assert auto.map(seed=1, starts=1).engine == "embedded"
    assert "engine        embedded" in repr(auto)
    assert not (tmp_path / "cache").exists()


def test_with_no_engine_the_first_fit_says_how_to_get_cmdstan(auto, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "stanli", None)
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(qq.InputError, match=r"stanli did not load.*conda-forge cmdstan"):
        auto.map(seed=1)


@pytest.mark.parametrize("folder", ["a b", "a#b$c;d=e&f~"])
def test_auto_falls_back_on_cmdstan_and_gives_the_compilers_first_error(folder, auto, cmdstan, temporary, monkeypatch):
    monkeypatch.setenv("BAYESQQ_CACHE", str(temporary(folder) / "cache"))
    monkeypatch.delattr(os, "chdir")  # which would move every thread
    monkeypatch.setitem(sys.modules, "stanli", None)
    monkeypatch.setenv("CXXFLAGS", "-include no_such_header.h")
    assert "engine        cmdstan" in repr(auto)
    with pytest.raises(qq.EngineError, match=r"could not compile the program: .*error: .?no_such_header.h"):
        auto.map(seed=1)


def test_a_temporary_folder_that_cannot_serve_is_named(auto, cmdstan, temporary, monkeypatch):
    temporary("a,b")
    with pytest.raises(qq.InputError, match=r"a,b, has a comma.*Set TMPDIR"):
        CmdStan.version()
    folder = temporary("a b")
    monkeypatch.setenv("BAYESQQ_CACHE", str(folder))
    monkeypatch.setattr(cmdstan_scratch, "_SYSTEM_FOLDERS", ())
    with pytest.raises(qq.InputError, match=r"a b', whose path has a space.*Set TMPDIR"):
        qq.examples.qian().model(engine=cmdstan).map(seed=1)


def test_a_conda_environment_under_a_path_with_a_space_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("CONDA_PREFIX", str(tmp_path / "my home"))
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "my"))  # as its activation leaves it
    with pytest.raises(qq.InputError, match=r"a space or a special character in the path '.*my home'"):
        CmdStan.version()


@pytest.mark.parametrize("was_off", [False, True])
def test_overlapping_threads_leave_the_logger_as_it_was(was_off, monkeypatch):
    logger, first_in, second_in = logging.getLogger("cmdstanpy"), threading.Event(), threading.Event()
    monkeypatch.setattr(logger, "disabled", was_off)

    def outlast_the_first(_):
        second_in.set()
        return first.result(timeout=30) and logger.disabled

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(cmdstan_scratch.in_scratch, lambda _: first_in.set() or second_in.wait(30))
        assert first_in.wait(30) and cmdstan_scratch.in_scratch(outlast_the_first)
    assert logger.disabled == was_off


@pytest.mark.skipif(sys.platform == "win32", reason="it writes a shell script")
def test_a_wait_for_the_lock_and_a_program_that_cannot_start_are_named(tmp_path, capsys):
    executable, is_held = tmp_path / "model", threading.Event()

    def another_compile():
        with filelock.FileLock(tmp_path / "build.lock"):
            is_held.set()
            while "waiting for another fit's compile" not in capsys.readouterr().err:
                time.sleep(0.01)
            executable.write_text("#!/bin/sh\necho libtbb.so is missing >&2; exit 127")
            executable.chmod(0o755)

    threading.Thread(target=another_compile, daemon=True).start()
    is_held.wait()
    with pytest.raises(qq.EngineError, match=r"cannot start: libtbb\.so is missing"):
        cmdstan_build._load("model {}", executable)
