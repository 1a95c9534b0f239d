"""Requests too large to build are refused at once, and the public functions describe themselves."""

import inspect
import itertools
import re
import time
import tracemalloc

import pytest

from bayesqq import InputError, designs, examples

UNIT = {"x": (0, 1)}
VAST = {
    "sheet": lambda: designs.run_sheet(UNIT, runs=10**10, optimize=False),
    "sheet by level": lambda: designs.run_sheet(UNIT, {"z": [1, 2]}, runs={1: 10**10, 2: 1}),
    "sheet of levels": lambda: designs.run_sheet(UNIT, {"z": range(10**10)}, runs=10),
    "sheet to optimise": lambda: designs.run_sheet(UNIT | {"w": (0, 1)}, runs=10**6, design="factorial"),
    "factorial": lambda: designs.factorial([10] * 10),
    "factorial of 5,000 digits": lambda: designs.factorial([10] * 5000),
    "endless factors": lambda: designs.factorial(itertools.repeat(2)),
    "repeated factorial": lambda: designs.factorial([2], runs=10**10),
    "vast prime": lambda: designs.factorial([2**61 - 1], runs=4),
    "vast next size": lambda: designs.factorial([997, 991, 983], runs=4),
    "wide fraction": lambda: designs.factorial([2] * 30, runs=2**19),
    "slow fraction": lambda: designs.factorial([701] * 3, runs=701**2),
    "runs": lambda: designs.clustered_sliced_lhd(10**10, 1, 2),
    "inputs": lambda: designs.sliced_lhd(2, 10**10, 2, False),
    "slices": lambda: designs.identical_lhd(5, 2, 10**10),
    "rows to optimise": lambda: designs.sliced_lhd(10**6, 2, 4),
    "inputs to optimise": lambda: designs.sliced_lhd(5000, 1000, 1),
    "unequal": lambda: designs.sliced_lhd([10**6, 1], 2, 2, False),
    "coupled": lambda: designs.marginally_coupled_lhd(10**10, 2, [2, 5], False),
    "borehole": lambda: examples.borehole(runs=27 * 10**9),
    "cosines": lambda: examples.chen_cosines(replicates=10**10),
    "inventory points": lambda: examples.inventory(points=10**10),
    "inventory replicates": lambda: examples.inventory(replicates=10**6),
}
PUBLIC = [getattr(module, name) for module in (designs, examples) for name in module.__all__]


@pytest.mark.parametrize("name", VAST)
def test_a_vast_request_is_refused_before_it_is_allocated(name):
    tracemalloc.start()
    start = time.process_time()
    try:
        with pytest.raises(InputError, match=r"limit is [\d,]+.*\. (Ask|Pass|Use|List|Each)"):
            VAST[name]()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert time.process_time() - start < 1
    assert peak < 10e6


def test_an_error_does_not_search_long_for_the_next_size():
    with pytest.raises(InputError, match="may have one is 1024"):
        designs.factorial([2] * 1000, runs=8)


@pytest.mark.parametrize(
    "function",
    [*filter(inspect.isfunction, PUBLIC), examples.Example.truth, examples.Example.model],
    ids=lambda function: function.__name__,
)
def test_every_argument_and_the_result_are_described(function):
    arguments, returns, _ = inspect.getdoc(function).partition("\nReturns:\n")
    described = re.findall(r"^    \**(\w+): ", arguments, re.MULTILINE)
    assert returns
    assert described == [name for name in inspect.signature(function).parameters if name != "self"]
