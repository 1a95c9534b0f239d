"""The scikit-learn regressor."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from tables import ROUNDING, assert_predict_alike, assert_same_density, at_parameters, mixed_table

import bayesqq as qq
from bayesqq.sklearn import MixedGPRegressor

TABLE = mixed_table(48)
X, Y = TABLE[["x", "w", "grade", "kind"]], TABLE["y"]


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesqq.DataWarning")
@parametrize_with_checks([MixedGPRegressor()])
def test_the_estimator_checks(estimator, check):
    check(estimator)


def test_it_works_in_a_pipeline_under_cross_validation():
    pipeline = make_pipeline(
        FunctionTransformer(lambda t: t.assign(x=t["x"] / 10)), MixedGPRegressor(correlation="EC", random_state=0)
    )
    table, found = X.assign(y=Y), cross_validate(pipeline, X, Y, cv=3, return_estimator=True)
    for rows, fitted, score in zip(np.split(np.arange(48), 3), found["estimator"], found["test_score"], strict=True):
        fit, by_hand = fitted[-1].fit_, qq.Model(table.drop(rows), "y", correlation="EC")
        assert fit.method == "map"
        assert_same_density(fit.model, by_hand)
        held = by_hand.mle(fixed=at_parameters(fit, x_unit=0.1), starts=1)
        assert score == pytest.approx(held.score(table.loc[rows])["nse"], abs=ROUNDING)


def test_an_array_with_positions_gives_the_tables_predictions_and_their_sd():
    new = mixed_table(8, seed=9)[X.columns]
    by_name = MixedGPRegressor(correlation="EC", random_state=0).fit(X, Y)
    by_position = MixedGPRegressor(correlation="EC", qualitative=[2, 3], random_state=0).fit(X.to_numpy(), Y)
    expected = by_name.fit_.predict(new)[["mean", "sd"]]
    assert np.array(by_name.predict(new, return_std=True)) == pytest.approx(expected.to_numpy().T)
    assert_predict_alike(np.transpose(by_position.predict(new.to_numpy(), return_std=True)), expected)
    # An array's columns have other names, and its levels another order.
    fixed = at_parameters(by_position.fit_)
    fixed["roughness"] = fixed["roughness"].set_axis(["x", "w"])
    fixed["correlation"] = dict(zip(["grade", "kind"], fixed["correlation"].values(), strict=True))
    held = by_name.fit_.model.mle(fixed=fixed, starts=1).predict(new)[["mean", "sd"]].to_numpy().T
    assert np.array(by_position.predict(new.to_numpy(), return_std=True)) == pytest.approx(held, rel=ROUNDING)


def test_several_responses_give_a_column_each():
    both = TABLE[["y", "y2"]]
    regressor = MixedGPRegressor(correlation="EC", limits={"y2": (None, 200)}, random_state=0).fit(X, both)
    mean, sd = regressor.predict(X[:5], return_std=True)
    assert mean == pytest.approx(both[:5].to_numpy(), rel=1e-3)
    assert sd.shape == (5, 2)


def test_the_adaptive_structure_its_transform_and_limits_survive_cloning_and_pickling():
    regressor = MixedGPRegressor(structure="adaptive", method="quick", limits=(1, 5), random_state=0)
    fitted = clone(regressor.set_params(transform="log")).fit(X, Y.clip(1.5, 5))
    assert all(words in repr(fitted.fit_.model) for words in ("adaptive", "transform     log", "1 to 5"))
    new = mixed_table(200, seed=9)[X.columns]
    assert fitted.predict(new).max() <= 5
    restored = pickle.loads(pickle.dumps(fitted))
    assert restored.get_params() == regressor.get_params()
    assert restored.predict(new) == pytest.approx(fitted.predict(new))
