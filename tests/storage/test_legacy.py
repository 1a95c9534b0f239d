"""What the releases saved. Each file in saved/ has beside it the predictions that its release made."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tables import mixed_table

import bayesqq as qq
from bayesqq._table.files.read import _Origin

KEPT = Path(__file__).parent / "saved"
FILES = sorted(KEPT.glob("*.nc"))
pytestmark = pytest.mark.usefixtures("few_folds")


def stem(path):
    return path.stem


def assert_predicts_as_it_did(fit, path):
    """The jitter of an exact fit magnifies rounding, and by its root in a standard deviation."""
    expected = pd.read_csv(path.with_suffix(".csv"))
    predicted = fit.predict(expected, noise=path.stem == "format_1")
    if "noisy_mean" in expected:
        predicted = predicted.join(fit.predict(expected, noise=True).add_prefix("noisy_"))
    tolerance = {"rel": 1e-8} if path.stem == "format_1" else {"rel": 1e-4, "abs": 1e-6 * expected["mean"].abs().max()}
    is_corrected = np.outer(reaches_the_floor(fit, expected), predicted.columns.str.endswith(("mean", "sd")))
    assert is_corrected.mean() < 0.25
    expected = expected[predicted.columns].to_numpy()
    assert predicted.to_numpy()[~is_corrected] == pytest.approx(expected[~is_corrected], **tolerance)


def reaches_the_floor(fit, new):
    """Under a power, the releases bent what lies far below the runs, to keep it positive. That moved its moments."""
    if fit._problem.specification.transforms != ("power",):
        return np.full(len(new), False)
    return fit.probability(new, below=fit._problem.runs.y.min() / 2).to_numpy() > 1e-4


def test_a_saved_fit_no_longer_takes_positive_runs_for_a_positive_response():
    """The runs are of (x - 0.5)^2 - 0.005, away from the middle. The release gave a negative value no chance."""
    fit = qq.load(KEPT / "corrected" / "format_2_floor.nc")
    assert fit.predict({"x": 0.5})["mean"].item() == pytest.approx(-0.005, abs=0.001)
    assert fit.probability({"x": 0.5}, below=0).item() > 0.99


@pytest.mark.parametrize("path", FILES, ids=stem)
def test_a_file_predicts_as_it_did_without_an_engine_or_todays_defaults(path, other_defaults, monkeypatch, tmp_path):
    monkeypatch.setenv("BAYESQQ_ENGINE", "none at all")
    other_defaults()
    fit = qq.load(path)
    assert_predicts_as_it_did(fit, path)
    fit.save(tmp_path / "again.nc")
    assert_predicts_as_it_did(qq.load(tmp_path / "again.nc"), path)


@pytest.mark.parametrize("name", ["1_ties", "2", "2_descriptors", "2_independent", "2_responses", "2_shared_noise"])
def test_a_file_can_be_refitted(name):
    fit = qq.load(KEPT / f"format_{name}.nc")
    assert len(fit.summary()) > 3 and len(fit.kfold(2, seed=1)) == len(fit.loo())


@pytest.mark.parametrize("name", ["independent", "shared_noise"])
def test_a_point_fit_is_found_again_though_its_point_was_not_kept(name):
    table = qq.load(KEPT / f"format_2_{name}.nc").standard_errors()
    assert "not at a maximum" not in set(table["note"]) and (table["se"] > 0).any()


def test_a_pickle_of_format_1_opens():
    fit = pickle.loads((KEPT / "format_1.pickle").read_bytes())
    assert (fit.method, fit.parameters.sizes["draw"]) == ("nuts", 10)
    assert_predicts_as_it_did(fit, KEPT / "format_1.nc")


def test_pickles_find_what_has_moved(other_defaults):
    other_defaults()
    kept = pickle.loads((KEPT / "format_2.pickle").read_bytes())
    assert (
        kept["fit"].score(mixed_table(32, noise=0.1))["nse"] > 0.9 and kept["fit"].diagnostics() == kept["diagnostics"]
    )
    assert "z: low-rank latent" in repr(kept["model"])
    assert kept["options"][:3] == [qq.Groups([["a"], ["b"]]), qq.Latent(), qq.LowRank()]
    assert kept["classes"][:5] == [qq.Descriptors, qq.Model, qq.Fit, qq.fit, qq.load]
    assert pickle.loads(b"cbayesqq._table.read\n_Origin\n.") is _Origin


def test_a_new_process_opens_a_pickle_before_it_has_imported_the_package():
    script = f"import pickle; print(pickle.load(open({str(KEPT / 'format_2.pickle')!r}, 'rb'))['options'][4])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "PowerExponential(p=1.5)\n"
