"""Saved fits and pickles."""

import os
import pickle
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables import EVERY_PROGRAM, at_parameters, mixed_model, mixed_table, quick_posterior

import bayesqq as qq
from bayesqq import _arviz
from bayesqq._storage import netcdf

NEW = mixed_table(8, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])
KEPT = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def fit():
    return mixed_model(mean="1 + x").map(seed=1, starts=1)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "my fit.nc")
    return tmp_path / "my fit.nc"


def assert_same(fit, other, new=NEW):
    assert repr(other) == repr(fit)
    assert other.parameters.identical(fit.parameters)
    pd.testing.assert_frame_equal(other.predict(new, noise=True), fit.predict(new, noise=True), check_exact=True)
    pd.testing.assert_frame_equal(other.loo(), fit.loo(), check_exact=True, check_index_type=False, check_freq=False)


@pytest.mark.parametrize("case", EVERY_PROGRAM)
def test_every_option_survives(case, tmp_path):
    fit = mixed_model(**EVERY_PROGRAM[case]).map(seed=1, starts=1)
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, qq.load(tmp_path / "fit.nc"))
    assert_same(fit, pickle.loads(pickle.dumps(fit)))


def test_a_posterior_survives_and_arviz_opens_its_file(tmp_path):
    fit = quick_posterior(mixed_model(correlation="EC"))
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, qq.load(tmp_path / "fit.nc"))
    opened = _arviz.arviz().from_netcdf(tmp_path / "fit.nc")
    for group in ("posterior", "sample_stats", "log_likelihood"):
        for name, values in fit.to_arviz()[group].data_vars.items():
            xr.testing.assert_equal(opened[group][name], values)


@pytest.mark.parametrize(
    "index",
    [
        ["a", "b"] * 12,
        pd.date_range("2026-01-01", periods=24, tz="UTC"),
        pd.MultiIndex.from_product([range(12), ["p", "q"]], names=["i", "j"]),
    ],
)
def test_awkward_names_levels_and_labels_survive(index, tmp_path):
    names = {"x": "flow m³/h", "w": ".", "grade": "等級/\n<b>", "y": "chain"}
    table = mixed_table().assign(kind=lambda t: t["kind"] == "a").rename(columns=names).set_axis(index)
    table[names["grade"]] = table[names["grade"]].cat.rename_categories([1, "NA", 2.5, "=1+1"])
    fit = qq.Model(table, "chain", quantitative=["flow m³/h", "."], qualitative=[names["grade"], "kind"]).map(
        seed=1, starts=1
    )
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, qq.load(tmp_path / "fit.nc"), table)


def test_fixed_parameters_survive_for_refits(fit, tmp_path):
    held = fit.model.mle(fixed=at_parameters(fit), starts=1)
    held.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qq.load(tmp_path / "fit.nc").kfold(2, seed=1), held.kfold(2, seed=1))


def test_a_file_of_format_1_still_opens_without_an_engine(monkeypatch):
    monkeypatch.setenv("BAYESQQ_ENGINE", "none at all")
    expected = pd.read_csv(KEPT / "format_1.csv")
    for fit in (qq.load(KEPT / "format_1.nc"), pickle.loads((KEPT / "format_1.pickle").read_bytes())):
        assert (fit.method, fit.parameters.sizes["draw"]) == ("nuts", 10)
        predicted = fit.predict(expected, noise=True)
        assert predicted.to_numpy() == pytest.approx(expected[predicted.columns], rel=1e-8)


@pytest.mark.parametrize("name", ["format_1_ties", "format_2"])
def test_a_kept_file_gives_the_predictions_that_it_gave_when_it_was_saved(name):
    fit, expected = qq.load(KEPT / f"{name}.nc"), pd.read_csv(KEPT / f"{name}.csv")
    predicted = fit.predict(expected)
    assert predicted.to_numpy() == pytest.approx(expected[predicted.columns], rel=1e-4, abs=1e-6)
    assert len(fit.summary()) > 3 and len(fit.kfold(2, seed=1)) == len(fit.loo())


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_named_as_such(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(qq.InputError, match="truncated or damaged"):
        qq.load(path)


def test_a_changed_number_is_noticed(path):
    with h5netcdf.File(path, "a") as file:
        file["bayesqq/draws_variance"][0] *= 2
    with pytest.raises(qq.InputError, match="checksum"):
        qq.load(path)


def test_foreign_missing_and_newer_files_get_clear_errors(path, tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "pickle.nc").write_bytes(pickle.dumps([1]))
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesqq_format"] = 3
    for name, message in [
        ("other.nc", "not a saved"),
        ("pickle.nc", "not a saved"),
        ("no.nc", "Check the path"),
        (path, "newer"),
    ]:
        with pytest.raises(qq.InputError, match=message):
            qq.load(tmp_path / name)


@pytest.mark.parametrize("formula", ["open('{}', 'w')", "I(x.to_csv('{}'))", "np.save('{}', x)", "{{x.__class__}}"])
def test_a_formula_in_a_file_is_not_run(path, tmp_path, formula):
    header, arrays = netcdf.read(path)
    header["options"]["pairs"] = list(
        (dict(header["options"]["pairs"]) | {"mean": formula.format(tmp_path / "ran")}).items()
    )
    netcdf.write(path, (header, arrays), {})
    with pytest.raises(qq.InputError, match="mean"):
        qq.load(path)
    assert os.listdir(tmp_path) == [path.name]


def test_a_failed_save_leaves_the_old_file_and_nothing_else(fit, path, monkeypatch):
    def fail(self, scratch, **options):
        Path(scratch).write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(qq.InputError, match="No space left"):
        fit.save(path)
    assert os.listdir(path.parent) == [path.name]
    assert np.array_equal(qq.load(path).predict(NEW), fit.predict(NEW))


@pytest.mark.parametrize("path", sorted(KEPT.glob("format_2_*.nc")), ids=lambda path: path.stem)
def test_every_kind_of_format_2_fit_predicts_as_it_did(path):
    fit, expected = qq.load(path), pd.read_csv(path.with_suffix(".csv"))
    predicted = fit.predict(expected).join(fit.predict(expected, noise=True).add_prefix("noisy_"))
    assert predicted.to_numpy() == pytest.approx(expected[predicted.columns], rel=1e-4, abs=1e-6)
