"""Saved fits and pickles."""

import json
import os
import pickle
import re
import shutil
from functools import cache
from pathlib import Path

import h5netcdf
import pandas as pd
import pytest
import xarray as xr
from tables import EVERY_PROGRAM, at_parameters, mixed_model, mixed_table, quick_posterior, sweep

import bayesqq as qq
from bayesqq import _arviz
from bayesqq._inference.log_density import LogDensity
from bayesqq._model.fixed import Fixed
from bayesqq._program import Density
from bayesqq._stan.engines import Embedded
from bayesqq._storage import netcdf

NEW = mixed_table(8, seed=9).assign(x=lambda t: 1 + 0.8 * t["x"], w=lambda t: 0.7 * t["w"])
pytestmark = pytest.mark.usefixtures("few_folds")


@cache
def point_fit(case):
    return mixed_model(**EVERY_PROGRAM[case]).map(seed=1, starts=None if case == "vecchia" else 1)


@pytest.fixture(scope="module")
def fit():
    return mixed_model(mean="1 + x").map(seed=1, starts=1)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("saved") / "my fit.nc")
    return path


@pytest.fixture
def path(saved, tmp_path):
    """A copy to spoil."""
    return Path(shutil.copy(saved, tmp_path))


def assert_same(fit, *others, new=NEW):
    text, parameters, predicted, loo = repr(fit), fit.parameters, fit.predict(new, noise=True), fit.loo()
    for other in others:
        assert repr(other) == text
        assert other.parameters.identical(parameters)
        pd.testing.assert_frame_equal(other.predict(new, noise=True), predicted, check_exact=True)
        pd.testing.assert_frame_equal(other.loo(), loo, check_exact=True, check_index_type=False, check_freq=False)


@pytest.mark.parametrize("case", sweep(EVERY_PROGRAM))
def test_every_option_survives(case, tmp_path):
    fit = point_fit(case)
    fit.save(tmp_path / "fit.nc")
    assert_same(fit, qq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)))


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
    assert_same(fit, qq.load(tmp_path / "fit.nc"), new=table)


def test_fixed_parameters_survive_for_refits(fit, tmp_path):
    held = fit.model.mle(fixed=at_parameters(fit), starts=1)
    held.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(qq.load(tmp_path / "fit.nc").kfold(2, seed=1), held.kfold(2, seed=1))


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
        file.attrs["bayesqq_format"] = 4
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
    header["specification"]["fields"]["mean"] = formula.format(tmp_path / "ran")
    netcdf.write(path, (header, arrays), {})
    with pytest.raises(qq.InputError, match="mean"):
        qq.load(path)
    assert os.listdir(tmp_path) == [path.name]


def test_a_file_cannot_put_text_into_a_program(tmp_path):
    mixed_model(structure="adaptive").sample(seed=1, method="quick", draws=2).save(tmp_path / "fit.nc")
    header, arrays = netcdf.read(tmp_path / "fit.nc")
    for words in ['"mu": -3', '"terms": {"tuple": [0', '"dof": 4']:
        assert words in json.dumps(header)
        text = json.dumps(header).replace(words, re.sub(r"-?\d$", '"1); reject(0"', words))
        netcdf.write(tmp_path / "fit.nc", (json.loads(text), arrays), {})
        with pytest.raises((qq.InputError, TypeError)):
            qq.load(tmp_path / "fit.nc").model.stan_code()


def test_the_header_is_strict_json_and_holds_no_path(tmp_path):
    mixed_table().to_csv(tmp_path / "private.csv")
    mixed_model(tmp_path / "private.csv", limits=(0, None)).map(seed=1, starts=1).save(tmp_path / "fit.nc")
    assert "private" not in json.dumps(netcdf.read(tmp_path / "fit.nc")[0], allow_nan=False)


@pytest.mark.parametrize("case", ["default", "independent", "replicates", "adaptive with noise"])
def test_a_saved_fit_keeps_the_point_that_gives_its_parameters(case, tmp_path):
    point_fit(case).save(tmp_path / "fit.nc")
    fit = qq.load(tmp_path / "fit.nc")
    for density in (Density.MODE, Density.LIKELIHOOD):
        log_density = LogDensity(fit._problem, density, Fixed(), Embedded)
        draws = log_density.draws(log_density.point_of(fit._inference)[None])
        for name, expected in fit._inference.draws.arrays.items():
            if density == Density.MODE or name.startswith(("correlation", "roughness")):
                assert draws[name] == pytest.approx(expected, rel=1e-6, abs=1e-9), name
