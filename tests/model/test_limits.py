"""A request past a limit is refused before anything large is allocated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from tables import mixed_model, mixed_table

import bayesqq as qq


def table(rows, **levels):
    rng = np.random.default_rng(0)
    factors = {name: rng.permutation(rows) % count for name, count in levels.items()}
    return pd.DataFrame({"x": rng.random(rows), "y": rng.random(rows)} | factors)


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
