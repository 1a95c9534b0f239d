"""Fits from any thread or process, and fits that are stopped. A crash would end pytest, so they run in children."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import pandas as pd
import psutil
import pytest
from tables import mixed_table

import bayesqq as qq

pytestmark = pytest.mark.slow
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it forks, or sends a POSIX signal")

FITS = """
import multiprocessing, warnings
from concurrent.futures import ThreadPoolExecutor
import joblib
import bayesqq as qq

warnings.simplefilter("ignore")
example = qq.examples.zhou_cosines(seed=1)

def work(chains=1):
    model = example.model()
    fits = [model.map(1, starts=3), model.sample(1, chains=chains, draws=20, warmup=20, n_jobs=1)]
    return [fit.summary().to_csv() for fit in [*fits, qq.fit(example.train, "y", seed=1, draws=20)]]

def on_threads(count):
    with ThreadPoolExecutor(count) as pool:
        return [each.result() for each in [pool.submit(work) for _ in range(count)]]
"""
PLACES = {
    "threads after the main one": "results = [work(), *on_threads(3)]",
    "a thread that ends before the main one": "results = [*on_threads(1), work(), *on_threads(1)]",
    "after the user imported stanli": "import stanli; results = [*on_threads(2), work()]",
    "joblib's threads": "first = work()\nwith joblib.parallel_config('threading', n_jobs=2): results = [first, work()]",
    "a fork": """
results = on_threads(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    results += [pool.apply(work), *pool.apply(on_threads, [2])]
""",
}


@pytest.mark.parametrize(
    "place", [pytest.param(name, marks=posix_only) if name == "a fork" else name for name in PLACES]
)
def test_every_thread_gives_the_same_fits(place):
    script = f"{FITS}\n{PLACES[place]}\nassert len(results) > 1 and all(each == results[0] for each in results)"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)


def test_threads_give_the_same_fits_on_cmdstan(cmdstan):
    script = f"{FITS}\nmap = lambda _: example.model(engine='cmdstan').map(1, starts=1).summary().to_csv()"
    script += "\nassert set(ThreadPoolExecutor(2).map(map, range(2))) == {map(0)}"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_dask_cluster_of_threaded_workers_gives_the_serial_results():
    from distributed import Client, get_task_stream

    model = qq.examples.zhou_cosines(seed=0).model()

    def work():
        fit = model.mle(seed=1, starts=4)
        steps = [selection.steps for selection in qq.select_auxiliary(model, seed=1).values()]
        return [fit.summary(), fit.kfold(2, seed=1), qq.search(model, seed=1).table, *steps]

    serial = work()
    cluster = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**cluster), get_task_stream() as stream, joblib.parallel_config(backend="dask"):
        spread = work()
    assert len(stream.data) >= 10
    for one, other in zip(serial, spread, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


COMMAND = "sys.exit(main('fit runs.csv --response y --warmup 0 --draws 2000000 --jobs 1'.split()))"
LIBRARY = "qq.Model('runs.csv', 'y').sample(warmup=0, draws=2000000)"
HANDLER = "signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))\n"


def start_long_fit(folder, engine, call):
    """It announces its first batch of draws, which is far too long to wait for."""
    mixed_table(48)[["x", "w", "kind", "y"]].to_csv(folder / "runs.csv", index=False)
    (folder / "scratch").mkdir()
    script = (
        "import signal, sys, bayesqq as qq; from bayesqq._inference import chains, modes\n"
        "from bayesqq._cli import main\n"
        "modes._MODE_EFFORT = (0, 1, 1)\n"  # one start, since each step of a search costs CmdStan a process
        "chains._BATCH_SECONDS, extend = 1e6, chains.Chains.extend\n"
        f"chains.Chains.extend = lambda *arguments: (print(flush=True), extend(*arguments))\n{call}"
    )
    options = {"cwd": folder, "env": os.environ | {"TMPDIR": str(folder / "scratch"), "BAYESQQ_ENGINE": engine}}
    # A shell that starts tests in the background has them ignore interrupts.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    process = psutil.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )
    process.stdout.readline()
    time.sleep(0.5)
    return process


def assert_stops_cleanly(process, children, folder, statuses, message=""):
    try:
        _, err = process.communicate(timeout=60)
    except subprocess.TimeoutExpired:
        process.kill()
        raise
    assert process.returncode in statuses
    assert message in err and "Traceback" not in err
    assert not psutil.wait_procs(children, timeout=5)[1]
    assert sorted(path.name for path in Path(folder).rglob("*")) == ["runs.csv", "scratch"]


@posix_only
@pytest.mark.parametrize(
    ("number", "call", "statuses"),
    [
        (signal.SIGINT, COMMAND, [130]),
        (signal.SIGTERM, COMMAND, [130]),
        (signal.SIGTERM, LIBRARY, [-signal.SIGTERM, 128 + signal.SIGTERM]),
        (signal.SIGTERM, HANDLER + LIBRARY, [7]),
    ],
    ids=["interrupted command", "ended command", "ended program", "ended program with a handler"],
)
def test_a_signal_stops_a_fit_and_leaves_no_process_or_file(tmp_path, engine, number, call, statuses):
    process = start_long_fit(tmp_path, engine, call)
    children = process.children(recursive=True)
    process.send_signal(number)
    assert_stops_cleanly(process, children, tmp_path, statuses)


@posix_only
def test_a_dead_chain_leaves_no_process_or_file(tmp_path, cmdstan):
    process = start_long_fit(tmp_path, cmdstan, COMMAND.replace("2000000 --jobs 1", "2000000 --chains 1"))
    (chain,) = [child for child in process.children() if "method=sample" in child.cmdline()]
    chain.kill()
    assert_stops_cleanly(process, [chain], tmp_path, [1], "chain died")


@posix_only
def test_a_compile_that_is_stopped_leaves_no_process_or_file(tmp_path, tmp_path_factory, cmdstan, monkeypatch):
    monkeypatch.setenv("BAYESQQ_CACHE", str(tmp_path_factory.mktemp("cache")))
    process = start_long_fit(tmp_path, cmdstan, f"print(flush=True)\n{COMMAND}")
    while len(children := process.children(recursive=True)) < 3:  # make, the compiler, and a stage of that
        assert process.poll() is None
        time.sleep(0.1)
    process.terminate()
    assert_stops_cleanly(process, children, tmp_path, [130])
