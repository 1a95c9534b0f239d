"""A write that fails, is stopped or is aimed at the runs harms nothing."""

import os
import pickle
import re
import signal
import stat
import subprocess
import sys
import weakref
from pathlib import Path

import pytest
import xarray as xr
from tables import NOISY

import bayesqq as qq
from bayesqq._cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs file modes, links and signals")
WRITERS = {"save": qq.Fit.save, "report": qq.Fit.report}


@pytest.fixture(params=["runs.csv", "runs.dat"])
def table(request, tmp_path):
    NOISY[["x", "y"]].to_csv(tmp_path / request.param, index=False)
    return tmp_path / request.param


@pytest.fixture(scope="module")
def fit():
    return qq.Model(NOISY[["x", "y"]], "y", noise="estimate").map(seed=1, starts=1)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def in_a_new_process(words, room, _):
    """Which would also show a crash, or a complaint as the process ends."""
    script = (
        "import resource, sys, matplotlib.pyplot; from bayesqq._cli import main\n"  # which may write its cache
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); sys.exit(main({words}))"
    )
    ended = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    return ended.returncode, ended.stderr


def in_this_process(words, room, capsys):
    import resource

    import matplotlib.pyplot  # noqa: F401  (which may write its cache)

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        return main(words), capsys.readouterr().err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "room", "run"),
    [
        ("fit runs.csv --response y --method map --out old", 20_000, in_a_new_process),
        ("fit runs.csv --response y --method map --out old", 100, in_this_process),
        ("report fit.nc --out old", 20_000, in_this_process),
        ("predict fit.nc runs.csv --out old", 500, in_this_process),
    ],
)
def test_a_full_disk_gives_one_message_and_leaves_the_old_file(command, room, run, fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # which the limit would cut short
    NOISY[["x", "y"]].to_csv("runs.csv", index=False)
    fit.save("fit.nc")
    Path("old").write_text("what was there")
    before = contents(tmp_path)
    status, message = run(command.split(), room, capsys)
    assert status == 1
    assert re.fullmatch(r"bayesqq: error: Cannot write old: File too large\. .*\n", message)
    assert contents(tmp_path) == before


@pytest.fixture
def interruptible():
    """A shell that starts tests in the background has them ignore interrupts."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(("owner", "name"), [(xr.DataTree, "to_netcdf"), (os, "fsync")])
def test_an_interrupt_stops_a_save_and_leaves_the_old_file(owner, name, fit, tmp_path, monkeypatch, interruptible):
    step = getattr(owner, name)

    def interrupted(*arguments, **keywords):
        if name == "fsync":
            signal.raise_signal(signal.SIGINT)
        target = set()
        watcher = weakref.ref(
            target, lambda _: signal.raise_signal(signal.SIGINT)
        )  # as in h5py, where it would be lost
        del target
        assert watcher() is None
        return step(*arguments, **keywords)

    (tmp_path / "fit.nc").write_text("what was there")
    monkeypatch.setattr(owner, name, interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(tmp_path / "fit.nc")
    assert contents(tmp_path) == {"fit.nc": b"what was there"}


@pytest.mark.parametrize("write", WRITERS)
def test_the_table_that_was_fitted_is_not_overwritten_under_any_name(write, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit = qq.Model(table.name, "y", noise="estimate").map(seed=1, starts=1)
    monkeypatch.chdir(tmp_path.parent)
    (tmp_path / "soft").symlink_to(table)
    (tmp_path / "hard").hardlink_to(table)
    before = contents(tmp_path)
    for path in (table, f"{tmp_path.name}/./{table.name}", tmp_path / "soft", tmp_path / "hard"):
        with pytest.raises(qq.InputError, match="would overwrite the table"):
            WRITERS[write](fit, path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("write", WRITERS)
def test_nor_is_a_table_that_the_user_read_for_a_fit(write, fit, tmp_path):
    NOISY.to_csv(tmp_path / "runs.CSV")
    with pytest.raises(qq.InputError, match="would overwrite a table"):
        WRITERS[write](pickle.loads(pickle.dumps(fit)), tmp_path / "runs.CSV")


def test_a_report_does_not_overwrite_a_fit_but_each_replaces_its_own_kind(fit, tmp_path):
    for _ in range(2):
        fit.save(tmp_path / "fit.csv")
        fit.report(tmp_path / "page.csv")
    with pytest.raises(qq.InputError, match="would overwrite a saved fit"):
        qq.load(tmp_path / "fit.csv").report(tmp_path / "fit.csv")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_a_new_one_follows_the_umask(mode, fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plain").touch()
    fit.save("fit.nc")
    assert os.stat("fit.nc").st_mode == os.stat("plain").st_mode
    for write in (fit.save, lambda path: main(["summary", "fit.nc", "--out", path])):
        Path("old").write_text("")
        os.chmod("old", mode)
        write("old")
        assert stat.S_IMODE(os.stat("old").st_mode) == mode and os.stat("old").st_size


@pytest.mark.parametrize(
    ("command", "victim"),
    [
        ("suggest fit.nc --out runs.csv", "the table that was fitted"),
        ("compare fit.nc --out runs.csv", "the table that was fitted"),
        ("summary fit.nc --out other.nc", "a saved fit"),
        ("stan runs.csv --response y --out copy.csv", "a table"),
        ("analyze runs.csv --response y --report other.nc", "a saved fit"),
        ("fit runs.csv --response y --out copy.csv", "a table"),
    ],
)
def test_no_command_overwrites_the_runs_or_a_fit(command, victim, fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("runs.csv", "copy.csv"):
        NOISY[["x", "y"]].to_csv(name, index=False)
    for name in ("fit.nc", "other.nc"):
        fit.save(name)
    for _ in range(2):
        assert main(["predict", "fit.nc", "runs.csv", "--out", "predicted.csv"]) == 0
    before = contents(tmp_path)
    assert main(command.split()) == 1 and f"would overwrite {victim}" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize("is_unbuffered", ["", "1"])
def test_a_full_disk_under_standard_output_gives_one_message(is_unbuffered, fit, tmp_path):
    NOISY[["x", "y"]].to_csv(tmp_path / "runs.csv", index=False)
    fit.save(tmp_path / "fit.nc")
    script = (
        "import resource, sys; from bayesqq._cli import main\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); sys.exit(main(['predict', 'fit.nc', 'runs.csv']))"
    )
    with open(tmp_path / "out", "w") as out:
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONUNBUFFERED": is_unbuffered}, "text": True}
        ended = subprocess.run([sys.executable, "-B", "-c", script], stdout=out, stderr=subprocess.PIPE, **options)
    assert ended.returncode == 1 and re.fullmatch(r"bayesqq: error: .*File too large\n", ended.stderr)


def test_a_loop_of_links_is_named(fit, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(qq.InputError, match=r"Cannot write .*loop"):
        fit.save(tmp_path / "loop")
