"""An exported file, run by onnxruntime, against `predict`."""

import json
import subprocess
import sys

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from tables import EVERY_PROGRAM, GRADES, mixed_model, mixed_table, surface, sweep

import bayesqq as qq

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the data")

NEW = mixed_table(8, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 1.1 * t["w"])[["x", "w", "grade", "kind"]]
JITTER = 1e-6
FORMULA = "1 + poly(x, 2):kind + scale(np.log(`w` + 3)) + I(center(w)**2) + C(grade):cos(w * np.pi) + 2:sqrt(x)"
# A file has no part that is special to a form of level correlation or of noise.
ALIKE = {"multiplicative", "positive", "groups", "toeplitz", "autoregressive", "ordinal", "ordinal given", "low rank"}
ALIKE |= {"noise by level", "noise along an input", "known noise"}
CASES = {name: options for name, options in EVERY_PROGRAM.items() if name not in ALIKE}
CASES["formula"] = {"table": mixed_table(40), "mean": FORMULA}
ELSEWHERE = """
import json, sys
sys.modules.update(dict.fromkeys(["bayesqq", "onnx", "pandas", "scipy"]))  # none can now be imported
import numpy as np, onnxruntime
columns = {name: np.array(values) for name, values in json.loads(sys.argv[2]).items()}
print(json.dumps([each.tolist() for each in onnxruntime.InferenceSession(sys.argv[1]).run(["mean", "sd"], columns)]))
"""


@pytest.fixture
def exported(tmp_path):
    """From a fit, the function from a table to the file's mean and sd."""
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads = 1  # idle threads spin

    def export(fit, **options):
        fit.export(tmp_path / "fit.onnx", **options)
        onnx.checker.check_model(tmp_path / "fit.onnx", full_check=True)
        session = onnxruntime.InferenceSession(str(tmp_path / "fit.onnx"), settings)
        kinds = {each.name: object if "string" in each.type else float for each in session.get_inputs()}
        return lambda new: session.run(["mean", "sd"], {name: new[name].to_numpy(kind) for name, kind in kinds.items()})

    return export


def assert_predicts(found, expected, sd_share=1e-4, sd_floor=1e-5):
    """A transform's quadrature has masses in single precision, and an sd at a run is the root of a rounding error."""
    mean, sd = (np.transpose(each).ravel() for each in found)
    assert mean == pytest.approx(expected["mean"].to_numpy(), rel=1e-6, abs=1e-6)
    assert sd == pytest.approx(expected["sd"].to_numpy(), rel=sd_share, abs=sd_floor)


@pytest.mark.parametrize("case", sweep(CASES))
def test_a_file_predicts_as_the_fit_does_at_new_settings_and_at_runs(case, exported):
    fit = mixed_model(**CASES[case], jitter=JITTER).sample(seed=1, method="quick", draws=4)
    new = pd.concat([NEW, CASES[case].get("table", mixed_table())[:3]], ignore_index=True)[NEW.columns]
    assert_predicts(exported(fit)(new), fit.predict(new))


def test_a_file_needs_only_a_runtime_and_keeps_its_digits_where_the_matrix_is_nearly_singular(tmp_path):
    """The least jitter is some hundreds of rounding errors, so a variance that rests on it has two or three digits."""
    fit, new = qq.fit(surface(30), "y", seed=1), surface(5, seed=1).drop(columns="y")
    fit.export(tmp_path / "fit.onnx")
    command = [sys.executable, "-I", "-c", ELSEWHERE, tmp_path / "fit.onnx", json.dumps(new.to_dict("list"))]
    assert_predicts(json.loads(subprocess.check_output(command, cwd=tmp_path)), fit.predict(new), 0.02, 0)
    about = {each.key: json.loads(each.value) for each in onnx.load(tmp_path / "fit.onnx").metadata_props}
    assert (about["levels"], about["responses"]) == ({"tool": ["drill", "mill", "saw"]}, ["y"])


def test_weighted_draws_and_an_empty_table(exported):
    fit = mixed_model(correlation="EC", transform="power").sample(seed=1, method="quick", draws=150)
    predict = exported(fit)
    assert_predicts(predict(NEW), fit.predict(NEW))
    assert [each.shape for each in predict(NEW[:0])] == [(0,), (0,)]


def test_what_predict_refuses_is_nan_and_spoils_no_other_row(exported):
    table = mixed_table().query("not (grade == 'top' and kind == 'b')")
    fit = mixed_model(table, structure="joint", log=["x"], mean="1 + sqrt(w + 1.2)").map(seed=1, starts=1)
    good, predict = NEW[:1].astype({"grade": object}), exported(fit)
    faults = [{"kind": "c"}, {"kind": ""}, {"grade": "top", "kind": "b"}, {"w": np.nan}, {"x": np.inf}, {"x": -1.0}]
    bad = [good.assign(**fault) for fault in [*faults, {"w": -1.21}]]
    for row in bad:
        with pytest.raises(qq.InputError):
            fit.predict(row)
    mean, sd = predict(pd.concat([*bad, good]))
    assert np.isnan([mean[:-1], sd[:-1]]).all()
    assert_predicts((mean[-1:], sd[-1:]), fit.predict(good))


def test_levels_that_are_numbers_or_flags_or_have_no_runs(exported):
    table = mixed_table().assign(
        size=lambda t: np.array([1, 2.5, 4, 8])[t["grade"].cat.codes], hot=lambda t: t["kind"] == "a"
    )
    roles = {"qualitative": ["size", "hot"], "quantitative": ["x", "w"], "ignore": ["grade", "kind"]}
    fit = qq.fit(table, "y", order={"size": [1, 2.5, 4, 8, 16]}, seed=1, **roles)
    new = NEW[:4].assign(size=[1, 2.5, 16, 3], hot=[True, False, True, True])
    mean, sd = exported(fit)(new.assign(hot=["True", "false", "True", "True"]))
    assert_predicts((mean[:3], sd[:3]), fit.predict(new[:3]))
    assert np.isnan(mean[3])


def test_any_name_is_only_a_name(exported):
    names = {"x": "t0", "w": "débit (l/s)", "kind": "__import__('os')"}
    fit = qq.Model(mixed_table().rename(columns=names)[[*names.values(), "y"]], "y").map(seed=1, starts=1)
    assert_predicts(exported(fit)(NEW.rename(columns=names)), fit.predict(NEW.rename(columns=names)))


def test_one_of_several_responses(exported):
    fit = mixed_model(response=["y", "y2"], qualitative=["kind"], jitter=JITTER).map(seed=1, starts=1)
    assert exported(fit)(NEW)[0].shape == (len(NEW), 2)
    assert_predicts(exported(fit, response="y2")(NEW), fit.predict(NEW).loc["y2"])


@pytest.mark.parametrize(
    ("options", "change", "reason"),
    [
        ({"mean": "1 + bs(x, df=4)"}, None, r"bs\(x, df=4\).*cannot be exported"),
        ({"table": mixed_table().rename(columns={"w": "sd"}), "quantitative": ["x", "sd"]}, None, "'sd'.*Rename"),
        ({}, ("EXACT_POINTS", 20), "24 distinct points.*subset"),
        ({}, ("_MOST_VALUES", 500), "MB.*fewer rows"),
        ({}, ("find_spec", lambda _: None), "pip install onnx"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_the_reason(options, change, reason, tmp_path, monkeypatch):
    fit = mixed_model(**options, correlation="EC").map(seed=1, starts=1)
    if change:
        monkeypatch.setattr(f"bayesqq._export.{change[0]}", change[1])
    with pytest.raises(qq.InputError, match=reason):
        fit.export(tmp_path / "fit.onnx")
    assert not list(tmp_path.iterdir())


def test_a_table_or_a_saved_fit_is_never_overwritten(tmp_path):
    fit = mixed_model(qualitative=["grade"], order={"grade": GRADES}).map(seed=1, starts=1)
    fit.save(tmp_path / "fit.nc")
    mixed_table().to_csv(tmp_path / "runs.csv")
    for name in ("fit.nc", "runs.csv"):
        with pytest.raises(qq.InputError, match="would overwrite"):
            fit.export(tmp_path / name)
