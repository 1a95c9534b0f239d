"""The command `bayesqq`."""

import io
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from tables import NOISY, mixed_table

import bayesqq as qq
from bayesqq._cli import main
from bayesqq._table import as_table

FIT = "fit runs.csv --response y --qualitative kind --quantitative x,w --noise estimate --seed 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    NOISY.to_csv("runs.csv", index=False)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_fit_then_predict_in_a_new_process_then_report(run, engine):
    status, out, _ = run(f"{FIT} --engine {engine} --draws 30 --chains 2 --out fit.nc")
    assert status == 0
    assert "not converged" in out and "roughness[x]" in out
    command = [sys.executable, "-m", "bayesqq", "predict", "fit.nc", "runs.csv", "--noise", "--level", "0.5"]
    printed = pd.read_csv(io.BytesIO(subprocess.check_output(command)))
    expected = qq.load("fit.nc").predict(NOISY, 0.5, noise=True)
    assert list(printed) == [*NOISY, *expected]
    assert printed[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-14)
    assert run("report fit.nc")[1] == "Wrote fit.html\n"


def test_fit_can_search(run):
    status, out, _ = run(f"{FIT} --search --method map")
    assert status == 0
    assert "bic" in out
    assert qq.load("runs.nc").method == "map"


def test_a_run_sheet_is_read_as_it_is_once_filled_in(run):
    _, out, _ = run(
        "design --quantitative t=60:600,n=1:8 --integer n --qualitative z=1,2 --qualitative g==a,b "
        "--runs 16 --plot d.png"
    )
    header, *rows = out.splitlines()
    with open("sheet.csv", "w") as sheet:
        print(header, *(row + str(np.log(float(row.split(",")[0]))) for row in rows), sep="\n", file=sheet)
    assert "qualitative   z (1, 2), g (=a, b)" in repr(qq.Model("sheet.csv", "y"))
    assert ",=" not in out
    assert os.path.getsize("d.png") > 1000


@pytest.mark.slow
def test_demo_and_doctor(run):
    assert "correlation_z[2, 1]" in run("demo")[1]
    assert os.path.getsize("demo.png") > 1000
    out = run("doctor")[1]
    assert "embedded: works" in out
    assert "cmdstan: works" in out or "install_cmdstan" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nothing.csv --response y", "Cannot read nothing.csv"),
        ("fit runs.csv", "--response"),
        ("fit runs.csv --response yy", "Did you mean 'y"),
        (f"{FIT} --out no/such/fit.nc", "Cannot write"),
        (f"{FIT} --out runs.csv", "would overwrite"),
        (f"{FIT} --method map --draws 5", "--draws is for sampling"),
        (f"{FIT} --chains 0", "chains must be"),
        ("predict runs.csv runs.csv", "not a saved bayesqq fit"),
        ("design --quantitative t=5 --runs 4", "time=60:600"),
        ("design --quantitative t=1:5 --runs 4 --out runs.csv", "may hold results"),
        ("demo --out demo.txt", "End its name"),
    ],
)
def test_a_fault_is_one_line_and_comes_before_any_sampling(run, monkeypatch, line, message):
    monkeypatch.setattr("bayesqq._inference.posterior.posterior_fit", None)
    status, out, err = run(line)
    assert status in (1, 2)
    assert message in err
    assert (out, err.count("\n"), os.listdir()) == ("", 1, ["runs.csv"])


def start_long_fit(folder, engine):
    """It announces its first batch of draws."""
    mixed_table(48, noise=0.1).to_csv(folder / "runs.csv", index=False)
    (folder / "scratch").mkdir()
    script = (
        "import sys; from bayesqq._inference.chains import Chains; from bayesqq._cli import main\n"
        "extend = Chains.extend\n"
        "Chains.extend = lambda *arguments: (print(flush=True), extend(*arguments)); sys.exit(main())"
    )
    command = [sys.executable, "-c", script, *FIT.split(), "--engine", engine, "--draws", "1000000"]
    options = {"cwd": folder, "env": os.environ | {"TMPDIR": str(folder / "scratch")}, "text": True}
    # A shell that starts tests in the background has them ignore interrupts.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
    process.stdout.readline()
    return process


def assert_stops_cleanly(process, folder, status, message):
    children = process.children(recursive=True)
    _, err = process.communicate(timeout=120)
    assert process.returncode == status
    assert message in err and "Traceback" not in err
    assert not psutil.wait_procs(children, timeout=5)[1]
    assert sorted(path.name for path in folder.rglob("*")) == ["runs.csv", "scratch"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_an_interrupt_leaves_no_process_or_file(tmp_path, engine):
    process = start_long_fit(tmp_path, engine)
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    assert_stops_cleanly(process, tmp_path, 130, "interrupted")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_a_dead_chain_leaves_no_process_or_file(tmp_path, cmdstan):
    process = start_long_fit(tmp_path, cmdstan)
    while not (chains := [child for child in process.children() if "method=sample" in child.cmdline()]):
        time.sleep(0.01)
    chains[0].kill()
    assert_stops_cleanly(process, tmp_path, 1, "chain died")


def test_predict_keeps_the_spelling_of_the_columns_that_it_passes_on(run):
    run(f"{FIT} --method map")
    extra = {"id": ["007", "008"], "serial": ["12345678901234567891", "22345678901234567892"]}
    NOISY[:2].assign(**extra).to_csv("new.csv", index=False)
    run("predict runs.nc new.csv --out out.csv")
    assert as_table("out.csv")[list(extra)].to_dict("list") == extra


@pytest.mark.parametrize("line", [f"{FIT} --out ~nobody-here/fit.nc", "predict ~nobody-here/fit.nc runs.csv"])
def test_the_home_of_an_unknown_user_is_a_wrong_path(run, line):
    status, _, error = run(line)
    assert status == 1
    assert "~nobody-here" in error
