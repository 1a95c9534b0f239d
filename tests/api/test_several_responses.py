"""Several responses in `qq.fit`."""

import pickle

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from scipy import stats
from tables import seeds

import bayesqq as qq

NAMES = ["wavy", "alike", "smooth"]
pytestmark = [pytest.mark.filterwarnings("ignore:Dropped"), pytest.mark.usefixtures("few_folds")]


def runs(count, seed):
    table = pd.DataFrame(stats.qmc.LatinHypercube(2, rng=seed).random(count), columns=["u", "v"])
    table["z"] = np.resize(["a", "b"], count)
    wavy = np.sin(7 * table["u"] + 2 * table["v"]) + (table["z"] == "b") * table["v"]
    return table.assign(wavy=wavy, alike=2 * wavy + table["v"] / 4, smooth=np.exp(table["u"] * table["v"]))


def alone(table, name, **options):
    return qq.fit(table, name, ignore=[x for x in NAMES if x != name], missing="drop", seed=1, **options)


TRAIN, NEW = runs(36, 0), runs(100, 1)
SPARSE = TRAIN.assign(alike=TRAIN["alike"][:12], smooth=TRAIN["smooth"][:12])


@pytest.fixture(scope="module")
def fit():
    return qq.fit(TRAIN, NAMES, seed=1)


@pytest.fixture(scope="module")
def sparse():
    return qq.fit(SPARSE, NAMES, missing="drop", seed=1)


def test_with_the_same_runs_each_is_its_own_fit(fit):
    own = alone(TRAIN, "smooth")
    assert fit.predict(NEW).loc["smooth"].equals(own.predict(NEW))
    assert fit.gradient(NEW).loc["smooth"].equals(own.gradient(NEW))
    assert fit.loo().loc["smooth"].equals(own.loo())
    assert fit.parameters["roughness"].sel(response="smooth", drop=True).equals(own.parameters["roughness"])
    assert fit.sensitivity(response="smooth").to_numpy() == pytest.approx(own.sensitivity().to_numpy(), abs=0.02)
    assert "each response is fitted alone" in repr(fit)


def test_rows_may_name_their_responses_in_any_order(fit):
    new = NEW[:7].assign(response=np.array(NAMES)[[2, 0, 1, 0, 2, 2, 1]])
    expected = fit.predict(NEW[:7]).loc[list(zip(new["response"], new.index, strict=True))]
    assert fit.predict(new).to_numpy() == pytest.approx(expected.to_numpy())
    assert fit.predict_draws(new, 500, seed=1).mean("draw").values == pytest.approx(expected["mean"], abs=0.01)
    assert fit.score(new)["rmse"].max() < 0.05


def test_a_response_with_few_runs_borrows_from_a_related_one_and_from_no_other(sparse):
    assert {name: list(part.parts)[1:] for name, part in sparse.parts.items()} == {
        "wavy": [],
        "alike": ["wavy"],
        "smooth": [],
    }
    own = alone(SPARSE, "alike", bounds=dict.fromkeys("uv", (0, 1)))
    assert sparse.score(NEW)["crps", "alike"] < 0.5 * own.score(NEW)["crps"]
    assert "alike borrows from wavy" in repr(sparse)
    assert not [label for label in sparse.summary().index if "wavy" in label and label.endswith(", alike]")]
    assert sparse.diagnostics().count("On held-out runs") == 3
    assert sparse.loo()["observed"].tolist() == SPARSE[NAMES].melt()["value"].dropna().tolist()


def test_the_responses_correlation_is_that_of_their_values(fit):
    assert fit.correlation("response").to_numpy() == pytest.approx(TRAIN[NAMES].corr().to_numpy(), abs=0.01)
    assert fit.summary().loc["correlation_response[alike, wavy]", "mean"] > 0.98


def test_a_constraint_links_them(fit):
    best = fit.optimum("smooth", maximize=True, constraints={"wavy": (None, -0.5)}, within={"z": "a"})
    u, v = np.meshgrid(*2 * [np.linspace(TRAIN[["u", "v"]].min().max(), TRAIN[["u", "v"]].max().min(), 400)])
    brute = np.exp(u * v)[np.sin(7 * u + 2 * v) < -0.5].max()
    assert best.prediction.loc["smooth", "mean"] == pytest.approx(brute, abs=0.03)


def test_it_is_saved_exported_and_handed_to_arviz(sparse, tmp_path):
    sparse.save(tmp_path / "fit.nc")
    for other in (qq.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(sparse))):
        assert other.predict(NEW).equals(sparse.predict(NEW)) and other.diagnostics() == sparse.diagnostics()
    sparse.export(tmp_path / "fit.onnx")
    mean, _ = onnxruntime.InferenceSession(tmp_path / "fit.onnx").run(None, {x: NEW[x].to_numpy() for x in "uvz"})
    assert mean.T.ravel() == pytest.approx(sparse.predict(NEW)["mean"], abs=1e-4)
    with pytest.warns(qq.DataWarning, match="approximate"):
        data = sparse.to_arviz(predictions=NEW[:2])
    long = SPARSE[NAMES].melt().dropna()
    assert data["observed_data"]["value"].values.tolist() == long["value"].tolist()
    assert data["constant_data"]["response"].values.tolist() == long["variable"].tolist()


def test_options_by_response_go_to_their_own_parts():
    table = TRAIN[:16].drop(columns="alike").assign(first=0.04, second=1e-4)
    options = {"method": "map", "seed": 1, "starts": 1}
    fit = qq.fit(
        table, ["wavy", "smooth"], noise=qq.KnownNoise(["first", "second"]), limits={"smooth": (1, None)}, **options
    )
    wavy = qq.fit(table, "wavy", noise=qq.KnownNoise("first"), ignore=["smooth", "second"], **options)
    smooth = qq.fit(
        table, "smooth", noise=qq.KnownNoise("second"), limits=(1, None), ignore=["wavy", "first"], **options
    )
    assert fit.predict(table, noise=True).loc["smooth"].equals(smooth.predict(table, noise=True))
    assert fit.log_likelihood == pytest.approx(wavy.log_likelihood + smooth.log_likelihood)
    assert fit.standard_errors().loc["variance[product, wavy]"].equals(wavy.standard_errors().loc["variance[product]"])
    assert fit.model.sample_prior(NEW[:5], draws=20, seed=1)["prior_predictive"][..., 5:].min() >= 1


def test_a_gross_error_is_left_out_of_its_own_response():
    table = TRAIN[["u", "v", "z", "wavy", "smooth"]].assign(smooth=TRAIN["smooth"] + 9 * (TRAIN.index == 4))
    fit = qq.fit(table, ["wavy", "smooth"], noise="robust", seed=1)
    assert fit.outliers().loc[4, ["response", "discounted"]].tolist() == ["smooth", True]
    assert fit.kfold(2, seed=1).loc["smooth"].drop(4).eval("abs(mean - observed)").max() < 0.2


def test_a_response_that_cannot_stand_alone_has_company():
    table = TRAIN.drop(columns="smooth").assign(alike=TRAIN["alike"].where(TRAIN["z"] == "a"))
    fit = qq.fit(table, ["wavy", "alike"], missing="drop", seed=1)
    assert fit.score(NEW)["nse", "alike"] > 0.9  # at the level that it never had, too


@pytest.mark.parametrize("seed", seeds(3))
def test_a_response_borrows_for_a_level_that_it_lacks_however_well_it_knows_the_others(seed):
    def table(count, seed):
        new = runs(count, seed)[["u", "v"]].assign(z=np.resize(list("abc"), count))
        first = new["u"] + np.sin(2 * new["v"]) + new["z"].map({"a": 0, "b": 0.3, "c": 1.5}).astype(float)
        return new.assign(first=first, second=2 * first + 1)

    train = table(36, seed)
    fit = qq.fit(
        train.assign(second=train["second"].mask(train["z"] == "c")), ["first", "second"], missing="drop", seed=1
    )
    scores = fit.score(table(60, 9).query("z == 'c'")).xs("second", level=1)
    assert scores["rmse"] < 2.7 / 2 and scores["coverage"] > 0.85  # the other levels' mean is 2.7 away


@pytest.mark.parametrize("options", [{"structure": "product"}, {"correlation": {"response": "exchangeable"}}], ids=str)
def test_options_of_the_joint_model_still_give_it(options):
    fit = qq.fit(TRAIN[:12], NAMES, method="map", seed=1, starts=1, **options)
    assert type(fit.model) is qq.Model and "correlation_response" in fit.parameters
