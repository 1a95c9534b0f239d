"""The command `bayesqq`."""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
from tables import NOISY

import bayesqq as qq
from bayesqq._cli import main, parser
from bayesqq._cli.laws import law_of
from bayesqq._table import as_table

FIT = "fit runs.csv --response y --qualitative kind --quantitative x,w --ignore grade --noise estimate --seed 1"
pytestmark = [
    pytest.mark.filterwarnings("default::bayesqq.DataWarning"),  # the command prints them
    pytest.mark.usefixtures("few_folds"),
]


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
def test_fit_then_predict_in_a_new_process_then_report(run):
    status, out, _ = run(f"{FIT} --draws 30 --chains 2 --out fit.nc")
    assert status == 0
    assert "not converged" in out and "roughness[x]" in out
    command = [sys.executable, "-m", "bayesqq", "predict", "fit.nc", "runs.csv", "--noise", "--level", "0.5"]
    printed = pd.read_csv(io.BytesIO(subprocess.check_output(command)))
    expected = qq.load("fit.nc").predict(NOISY, 0.5, noise=True)
    assert list(printed) == [*NOISY, *expected]
    assert printed[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-14)
    assert run("report fit.nc")[1] == "Wrote fit.html\n"


def test_scales_transforms_and_noises_reach_the_model(run):
    NOISY.assign(y=NOISY["y"].mask(NOISY.index == 5, 40.0)).to_csv("typo.csv", index=False)
    options = "--qualitative kind --quantitative x,w --ignore grade --method map"
    out = run(f"fit runs.csv --response y,y2 {options} --log x --transform y=log --noise estimate:w")[1]
    for words in ("by its logarithm", "y: log; y2: none", "changing along w"):
        assert words in out
    assert (
        "leaves out what the other runs contradict, in row 7"
        in run(f"fit typo.csv --response y {options} --noise robust")[1]
    )
    assert "2 folds of whole groups" in run("compare typo.nc --groups grade --folds 2")[2]


def test_log_adds_up_and_only_analyze_guesses_it(run, monkeypatch):
    monkeypatch.setattr(qq.Fit, "report", lambda *_, **__: None)
    NOISY.assign(x=10 ** NOISY["x"], w=NOISY["w"] + 2).to_csv("runs.csv", index=False)
    line = FIT.removeprefix("fit") + " --method map"
    for command, count in [("fit", 0), ("analyze", 1), ("analyze --log none", 0), ("fit --log x --log w", 2)]:
        assert run(command + line)[1].count("by its logarithm") == count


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


@pytest.mark.parametrize(("text", "limits"), [("-5:100", (-5, 100)), ("-.5:", (-0.5, None)), ("-inf:0", (-np.inf, 0))])
def test_a_value_may_start_with_a_minus_sign(text, limits):
    arguments = parser().parse_args([*FIT.split(), "--limits", text, "--mean", "-1+x"])
    assert (arguments.limits, arguments.mean) == (limits, "-1+x")


def test_a_prior_is_given_by_its_95_percent_range_and_a_quick_summary_says_what_it_is(run):
    assert run(f"{FIT} --method quick --length-scale x=3.9:4.1 --noise-sd 0.29:0.31")[0] == 0
    parameters = qq.load("runs.nc").parameters
    assert parameters["roughness"].sel(input="x").median() ** -0.5 == pytest.approx(4, abs=0.1)
    assert parameters["noise_variance"].median() ** 0.5 == pytest.approx(0.3, abs=0.01)
    assert "Before you publish" in run("summary runs.nc")[2]
    status, _, error = run(f"{FIT} --noise-sd 0:1")
    assert status and "--noise-sd" in error and "positive" in error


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


def test_analyze_saves_a_fit_and_a_report(run):
    status, out, _ = run("analyze runs.csv --response y --quantitative x --qualitative kind --limits 0: --maximize")
    assert status == 0
    assert "what matters" in out
    assert qq.load("runs.nc").method == "quick"
    page = Path("runs.html").read_text(encoding="utf-8")
    assert "highest predicted y" in page and "lowest predicted" not in page


def test_stan_writes_the_models_program_and_data(run):
    assert run("stan runs.csv --response y --quantitative x,w --qualitative kind --transform log")[0] == 0
    model = qq.Model("runs.csv", "y", quantitative=["x", "w"], qualitative=["kind"], ignore="grade", transform="log")
    assert Path("runs.stan").read_text(encoding="utf-8") == model.stan_code()
    assert json.loads(Path("runs.json").read_text(encoding="utf-8")).keys() == model.stan_data().keys()


def test_the_decisions_are_csv_on_standard_output(run):
    def table(line):
        status, out, _ = run(line)
        assert status == 0
        return pd.read_csv(io.StringIO(out))

    run(f"{FIT} --method map")
    run(f"{FIT} --method mle --out mle.nc")
    fit = qq.load("runs.nc")
    assert table("summary runs.nc")["estimate"].to_numpy() == pytest.approx(fit.summary()["estimate"])
    ranked = table("compare runs.nc mle.nc --test runs.csv").set_index("fit")
    assert ranked.loc["runs.nc", "rmse"] == pytest.approx(fit.score(NOISY)["rmse"])
    best = table("optimum runs.nc --maximize --within x=2:4 --within kind=b").iloc[0]
    expected = fit.optimum(maximize=True, within={"x": (2, 4), "kind": "b"})
    assert best[["x", "w", "kind"]].to_dict() == pytest.approx(expected.setting)
    assert best["goal"] == "maximum of y"
    runs = table("suggest runs.nc -n 3 --constraints y=3: --within w=0.5")
    assert runs["predicted_y"].to_numpy() == pytest.approx(fit.predict(runs)["mean"])
    assert len(runs) == 3 and (runs["predicted_y"] >= 3).all() and (runs["w"] == 0.5).all()
    assert "such as x=1:5" in run("optimum runs.nc --within x=low")[2]


def test_a_flag_that_does_nothing_is_named(run):
    status, _, err = run("fit runs.csv --response y --method Quick --draws 4 --jobs 1 --target-accept 0.9")
    assert status == 0 and re.findall(r"`(\S+)` does nothing", err) == ["--target-accept", "--jobs"]


def test_a_point_fit_on_two_cores_then_its_gradient_and_its_export(run):
    assert run(f"{FIT} --method map --jobs 2 --out fit.nc")[0] == 0
    printed = pd.read_csv(io.StringIO(run("predict fit.nc runs.csv --gradient")[1]))
    expected = qq.load("fit.nc").gradient(NOISY)
    assert printed[["gradient_x", "gradient_w"]].to_numpy() == pytest.approx(expected.to_numpy())
    assert run("export fit.nc")[1] == "Wrote fit.onnx\n"
    assert [each.name for each in onnx.load("fit.onnx").graph.input] == ["x", "w", "kind"]
    assert "would overwrite" in run("export fit.nc --out runs.csv")[2]


@pytest.mark.parametrize(
    ("text", "is_factor", "expected"),
    [
        ("a,b:c", True, ["a", "b:c"]),
        ("1:2:0.7,b:0.3", True, {"1:2": 0.7, "b": 0.3}),
        ("-2.5", False, -2.5),
        ("1:0.4,2:0.6", False, {1: 0.4, 2: 0.6}),
        ("-1:3", False, (1, 4 / 3)),
        ("norm(100, 10)", False, (100, 100)),
        ("gamma(2,scale=3)", False, (6, 18)),
    ],
)
def test_how_a_column_varies_is_parsed(text, is_factor, expected):
    law = law_of("--input x", text, is_factor)
    assert (law.mean(), law.var()) == pytest.approx(expected) if isinstance(expected, tuple) else law == expected


@pytest.mark.parametrize("text", ["3:1", "", "norm(1+1)", "norm(1,2,3)", "describe(1)", "__import__(os)"])
def test_other_text_is_refused_and_never_evaluated(text):
    with pytest.raises(qq.InputError, match="--input x"):
        law_of("--input x", text, False)


@pytest.mark.slow
def test_propagate_and_calibrate_give_what_python_does(run):
    runs = qq.designs.run_sheet({"x": (0, 1), "rate": (0, 1)}, {}, runs=14, seed=1)
    runs.assign(y=runs["x"] + runs["rate"]).to_csv("sim.csv", index=False)
    run("fit sim.csv --response y --method map --seed 1")
    status, out, err = run("propagate sim.nc --input x=0.2:0.8 --input rate=0.5 --below 0.85 --count 4096 --plot a.png")
    table = pd.read_csv(io.StringIO(out), index_col="statistic")["estimate"]
    assert status == 0 and "outside the runs" in err and Path("a.png").exists()
    assert [table["mean"], table["chance below 0.85"]] == pytest.approx([1, 0.25], abs=0.01)
    assert pd.read_csv(io.StringIO(run("optimum sim.nc --input rate=0.2:0.4")[1]))["mean"][0] == pytest.approx(
        0.3 + runs["x"].min(), abs=0.01
    )
    assert pd.read_csv(io.StringIO(run("suggest sim.nc --threshold 1")[1]))["predicted_y"][0] == pytest.approx(
        1, abs=0.1
    )
    pd.DataFrame({"x": [0.2, 0.7], "y": [0.6, 1.1], "day": ["a", "b"]}).to_csv("field.csv", index=False)
    options = "--response y --ignore day --parameter rate=0:1 --no-discrepancy --field-sd 0.01 --seed 1 --plot b.png"
    assert "Wrote field.nc" in run(f"calibrate sim.csv field.csv {options}")[1] and Path("b.png").exists()
    rate = pd.read_csv(io.StringIO(run("summary field.nc")[1]), index_col="parameter").loc["rate"]
    assert [rate["mean"], rate["sd"]] == pytest.approx([0.4, 0.01 / np.sqrt(2)], abs=0.002)
    assert list(pd.read_csv(io.StringIO(run("predict field.nc field.csv")[1]))["mean"]) == pytest.approx(
        [0.6, 1.1], abs=0.003
    )
    assert "is a calibration" in run("report field.nc")[2]
