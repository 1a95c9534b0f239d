"""A request past a limit is refused before anything large is allocated, with advice that works."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from tables import mixed_model, mixed_table

import bayesqq as qq

pytestmark = pytest.mark.filterwarnings("ignore::bayesqq.DataWarning")


def table(rows, inputs=1, **levels):
    rng = np.random.default_rng(0)
    others = {f"x{k}": rng.random(rows) for k in range(1, inputs)}
    factors = {name: rng.permutation(rows) % count for name, count in levels.items()}
    return pd.DataFrame({"x": rng.random(rows), "y": rng.random(rows)} | others | factors)


@pytest.fixture(scope="module")
def fit():
    return mixed_model(correlation="EC").map(seed=1, starts=1)


REQUESTS = {
    "2,499 inputs": lambda _: qq.Model(pd.DataFrame(np.arange(10_000.0).reshape(4, -1) ** 0.5), "0"),
    "40,000 levels": lambda _: qq.Model(table(40_000, a=40_000), "y", qualitative="a", mean="1 + a"),
    "5,000 levels": lambda _: qq.Model(table(5_000, a=5_000), "y", qualitative="a", mean="1 + a"),
    "89,401 terms": lambda _: qq.Model(table(3_000, a=300, b=300), "y", qualitative=["a", "b"], mean="a:C(b)"),
    "970,299 terms": lambda _: qq.Model(table(3_000), "y", mean="poly(x, 100):bs(x, df=100):cr(x, df=100)"),
    "draws is .* for 24 rows": lambda fit: fit.predict_draws(mixed_table(), draws=10**10),
    "draws is .* for 480 rows": lambda fit: fit.model.sample_prior(mixed_table(480), draws=10**6),
    "draws is .* with chains=4": lambda fit: fit.model.sample(draws=10**7),
    "warmup is": lambda fit: fit.model.sample(warmup=10**10),
    "chains is": lambda fit: fit.model.sample(chains=10**6),
    "starts is": lambda fit: fit.model.mle(starts=10**10),
}


@pytest.mark.parametrize("message", REQUESTS)
def test_the_refusal_gives_the_size_and_comes_first(message, fit):
    import formulaic  # noqa: F401  (its import is not the request's memory)

    tracemalloc.start()
    try:
        with pytest.raises(qq.InputError, match=message) as refusal:
            REQUESTS[message](fit)
        assert tracemalloc.get_traced_memory()[1] < 30e6 and "the limit" in str(refusal.value)
    finally:
        tracemalloc.stop()


def refusal(runs, **options):
    with pytest.raises(qq.InputError, match="the limit") as error:
        qq.Model(runs, "y", **options)
    return str(error.value)


def points(runs, **options):
    """How many a model has that was accepted."""
    return len(qq.Model(runs, "y", **options)._problem.points)


@pytest.mark.parametrize("structure", ["adaptive", "product", "additive", "joint"])
def test_too_many_levels_are_sent_to_no_other_structure(structure):
    runs = table(1_002, a=501, b=2)
    message = refusal(runs, qualitative=["a", "b"], structure=structure)
    assert message.startswith("'a' has 501 levels") and "structure" not in message
    for role in ("ignore", "quantitative"):
        assert points(runs, qualitative="b", structure=structure, **{role: "a"}) > 500


def test_the_most_levels_are_accepted():
    assert points(table(1_000, a=500), qualitative="a", structure="adaptive") == 1_000


def test_too_many_combinations_fit_under_the_structure_that_is_advised():
    runs, factors = table(1_000, a=100, b=20), ["a", "b"]
    (structure,) = re.findall(r"Use structure='(\w+)'", refusal(runs, qualitative=factors, structure="joint"))
    assert points(runs, qualitative=factors, structure=structure) == 1_000


@pytest.mark.parametrize(
    ("levels", "given", "structure", "alone"),
    [
        ({"a": 70, "b": 3}, "auto", "product", "a"),
        ({"a": 70, "b": 70}, "auto", "product", None),
        ({"a": 10, "b": 10}, "auto", "joint", None),
        (dict.fromkeys("abc", 400), "latent", "product", None),
    ],
)
def test_each_correlation_that_is_advised_has_few_enough_parameters(levels, given, structure, alone):
    runs, options = table(800, **levels), {"qualitative": list(levels), "structure": structure}
    blame, _, advice = refusal(runs, correlation=given, **options).partition("correlation")
    forms = re.findall(r"'(\w+)'", advice)
    assert forms and given not in forms and ("Give 'a'" in blame) == bool(alone)
    for form in forms:
        assert points(runs, correlation={alone: form} if alone else form, **options) == 800


def test_too_many_inputs_are_not_blamed_on_a_small_factor():
    assert "correlation" not in refusal(table(12, 500, a=2), qualitative="a", structure="adaptive")


@pytest.mark.parametrize(
    ("rows", "inputs", "options", "may_approximate"),
    [
        (6_001, 1, {}, True),
        (6_001, 1, {"structure": "independent"}, False),
        (4_000, 10, {"structure": "adaptive", "approximation": "none"}, True),
        (150_001, 2, {}, False),
    ],
)
def test_too_many_points_fit_in_each_way_that_is_advised(rows, inputs, options, may_approximate):
    runs, options = table(rows, inputs, a=2), options | {"qualitative": "a"}
    message = refusal(runs, **options)
    most = int(re.search(r"at most ([\d,]+) points", message)[1].replace(",", ""))
    assert points(runs[:most], **options) == most
    assert ("vecchia" in message) == may_approximate
    if may_approximate:
        assert points(runs, **options | {"approximation": "vecchia"}) == rows


def test_too_many_points_for_shared_noise_fit_without_it():
    runs = pd.concat([table(6_001).assign(stream=k, y=lambda t, k=k: t["y"] ** (1 + k)) for k in range(3)])
    assert "'vecchia'" in refusal(runs, noise=qq.Replicates(replication="stream"))
    assert points(runs, noise=qq.Replicates(), ignore="stream", approximation="vecchia") == 6_001


@pytest.mark.parametrize(
    ("factors", "noise", "count"),
    [("", "none", 3), ("a", "estimate", 3), ("a", "none", 4), ("ab", "estimate", 5), ("ab", "none", 6)],
)
def test_the_adaptive_structure_has_the_components_that_the_manual_counts(factors, noise, count):
    runs = table(24, **dict.fromkeys(factors, 2))
    model = qq.Model(runs, "y", qualitative=list(factors), structure="adaptive", noise=noise)
    assert len(model._problem.components) == count
