"""Sliced Latin hypercubes, against Huang et al. (2016) and SciPy's discrepancy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from bayesqq import InputError, designs
from bayesqq.designs import _annealing
from bayesqq.designs._discrepancy import Discrepancy

BUILDERS = [designs.clustered_sliced_lhd, designs.sliced_lhd, designs.identical_lhd]
MOVES = [_annealing.swap_clusters, _annealing.swap_within_slice, _annealing.swap_within_stratum]
SIZES = {"runs": st.integers(1, 9), "inputs": st.integers(1, 4), "slices": st.integers(1, 5)}
SEEDS = st.integers(0, 2**32)
quick = settings(derandomize=True, deadline=None, max_examples=40)


@pytest.fixture(scope="class")
def short_search():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_annealing, "_STEPS", 60)
        yield


def is_latin(points):
    cells = np.sort(np.floor(points * len(points)), axis=0)
    return (cells == np.arange(len(points))[:, None]).all()


def widest_cluster(points, slices):
    clusters = np.stack(np.split(points, slices), axis=1)
    return max(pdist(cluster).max(initial=0) for cluster in clusters)


def slice_discrepancy(points, slices):
    return np.mean([qmc.discrepancy(part) for part in np.split(points, slices)])


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("optimize", [False, True])
class TestStructure:
    @pytest.mark.parametrize("build", BUILDERS[:2])
    @quick
    @given(**SIZES, centered=st.booleans(), seed=SEEDS)
    def test_whole_and_slices_are_latin(self, build, optimize, runs, inputs, slices, centered, seed):
        """Proposition 1, (i) and (ii)."""
        points = build(runs, inputs, slices, optimize, seed, centered=centered)
        assert points.shape == (slices * runs, inputs)
        assert is_latin(points)
        assert all(is_latin(part) for part in np.split(points, slices))
        assert np.allclose(points * len(points) % 1, 0.5, atol=1e-12, rtol=0) == centered

    @quick
    @given(**SIZES, seed=SEEDS)
    def test_clusters_are_tight(self, optimize, runs, inputs, slices, seed):
        """Proposition 1 (iii)."""
        points = designs.clustered_sliced_lhd(runs, inputs, slices, optimize, seed)
        assert widest_cluster(points, slices) <= (1 - 1 / slices) * np.sqrt(inputs) / runs + 1e-12

    def test_identical_design_repeats_one_hypercube(self, optimize):
        first, *others = np.split(designs.identical_lhd(7, 3, 4, optimize, seed=1), 4)
        assert is_latin(first)
        assert all(np.array_equal(first, other) for other in others)

    def test_plain_slices_are_not_clustered(self, optimize):
        assert widest_cluster(designs.sliced_lhd(10, 2, 3, optimize, seed=1), 3) > 0.3

    @pytest.mark.parametrize("build", BUILDERS)
    def test_the_seed_decides_the_design(self, build, optimize):
        first, again, other = (build(8, 3, 3, optimize, seed) for seed in (5, np.random.default_rng(5), 6))
        assert np.array_equal(first, again)
        assert not np.array_equal(first, other)


def test_example_2_has_the_papers_discrepancy_and_width():
    first = [12, 4, 14, 18, 8, 1, 11, 5, 15, 17, 9, 3, 10, 6, 13, 16, 7, 2]
    second = [2, 14, 7, 11, 4, 18, 3, 13, 9, 12, 6, 17, 1, 15, 8, 10, 5, 16]
    points = (np.column_stack([first, second]) - 0.5) / 18
    assert Discrepancy(points, 3, 0).value == pytest.approx(0.0060, abs=5e-5)
    assert widest_cluster(points, 3) == pytest.approx(0.124, abs=5e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_reaches_the_optimum_of_example_3(seed):
    assert qmc.discrepancy(designs.clustered_sliced_lhd(6, 2, 3, seed=seed)) < 0.00195


def test_uniform_sliced_design_beats_random_ones_as_a_whole_and_by_slice():
    uniform = designs.sliced_lhd(8, 3, 3, seed=0)
    random = [designs.sliced_lhd(8, 3, 3, optimize=False, seed=seed) for seed in range(100)]
    assert qmc.discrepancy(uniform) < min(map(qmc.discrepancy, random))
    assert slice_discrepancy(uniform, 3) < min(slice_discrepancy(points, 3) for points in random)


@quick
@given(runs=st.integers(2, 6), inputs=st.integers(1, 4), slices=st.integers(2, 4), seed=SEEDS)
def test_updates_agree_with_scipy(runs, inputs, slices, seed):
    def criterion(points):
        return qmc.discrepancy(points) + 0.3 * slice_discrepancy(points, slices)

    rng = np.random.default_rng(seed)
    points = rng.random((runs * slices, inputs))
    discrepancy = Discrepancy(points, slices, 0.3)
    for move in MOVES * 2:
        column = rng.integers(inputs)
        rows, sources = move(points[:, column].reshape(slices, runs), 3, rng)
        values = points[sources, column]
        changes = discrepancy.changes(column, rows, values)
        for trial in range(3):
            moved = points.copy()
            moved[rows[trial], column] = values[trial]
            assert discrepancy.value + changes[trial] == pytest.approx(criterion(moved), abs=1e-12)
        discrepancy.accept(column, rows[-1], values[-1], changes[-1])
        points = moved


@pytest.mark.parametrize(("inputs", "slices", "runs"), [(2, 3, 7), (6, 4, 13), (1, 4, 5), (4, 4, 10), (3, 1, 1)])
def test_clustered_runs_is_the_least_that_meets_the_bound(inputs, slices, runs):
    assert designs.clustered_runs(inputs, slices) == runs
    assert widest_cluster(designs.clustered_sliced_lhd(runs, inputs, slices, False, 0), slices) <= 0.15 + 1e-12


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(
    "fault", [{"runs": 0}, {"runs": 2.5}, {"inputs": "2"}, {"slices": -1}, {"optimize": 1}, {"seed": -1}]
)
def test_a_bad_argument_is_named(build, fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        build(**{"runs": 4, "inputs": 2, "slices": 2} | fault)


def test_a_huge_design_is_built_but_not_optimised():
    with pytest.raises(InputError, match="optimize=False"):
        designs.clustered_sliced_lhd(3000, 2, 4)
    assert is_latin(designs.clustered_sliced_lhd(3000, 2, 4, optimize=False, seed=0))
