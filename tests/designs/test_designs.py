"""Sliced Latin hypercubes, against Huang et al. (2016) and SciPy's discrepancy."""

import re
from itertools import combinations, pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from bayesqq import InputError, designs, plots
from bayesqq.designs import _annealing, _moves
from bayesqq.designs._discrepancy import Discrepancy
from bayesqq.designs._maximin import Maximin
from bayesqq.designs._slices import Slices

BUILDERS = [designs.clustered_sliced_lhd, designs.sliced_lhd, designs.identical_lhd]
MOVES = [_moves.swap_clusters, _moves.swap_within_slice, _moves.swap_within_stratum]
CRITERIA = st.sampled_from(["discrepancy", "maximin"])
SIZES = {"runs": st.integers(1, 9), "inputs": st.integers(1, 4), "slices": st.integers(1, 5)}
UNEQUAL = st.lists(st.integers(1, 20), min_size=2, max_size=5)
SEEDS = st.integers(0, 2**32)
quick = settings(derandomize=True, deadline=None, max_examples=40)


@pytest.fixture(scope="class")
def short_search():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_annealing, "_STEPS", 30)
        yield


@pytest.fixture
def modest_search(monkeypatch):
    monkeypatch.setattr(_annealing, "_STEPS", 500)


def is_latin(points):
    cells = np.sort(np.floor(points * len(points)), axis=0)
    return (cells == np.arange(len(points))[:, None]).all()


def widest_cluster(points, slices):
    clusters = np.stack(np.split(points, slices), axis=1)
    return max(pdist(cluster).max(initial=0) for cluster in clusters)


def split(points, sizes):
    return np.split(points, np.cumsum(sizes)[:-1])


def at_each_level(points, codes):
    return [points[column == level] for column in codes.T for level in np.unique(column)]


def assert_coupled(points, codes, levels):
    assert all(is_latin(part) for part in [points, *at_each_level(points, codes)])
    assert (codes.max(axis=0) + 1).tolist() == levels
    for a, b in combinations(range(len(levels)), 2):
        _, counts = np.unique(codes[:, [a, b]], axis=0, return_counts=True)
        assert counts.tolist() == [len(codes) / (levels[a] * levels[b])] * levels[a] * levels[b]


def least_distance(*parts):
    return min(pdist(part).min() for part in parts)


def slice_discrepancy(points, slices):
    return np.mean([qmc.discrepancy(part) for part in np.split(points, slices)])


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("optimize", [False, True])
class TestStructure:
    @pytest.mark.parametrize("build", BUILDERS[:2])
    @quick
    @given(**SIZES, centered=st.booleans(), criterion=CRITERIA, seed=SEEDS)
    def test_whole_and_slices_are_latin(self, build, optimize, runs, inputs, slices, centered, criterion, seed):
        """Proposition 1, (i) and (ii)."""
        points = build(runs, inputs, slices, optimize, seed, centered=centered, criterion=criterion)
        assert points.shape == (slices * runs, inputs)
        assert is_latin(points)
        assert all(is_latin(part) for part in np.split(points, slices))
        assert np.allclose(points * len(points) % 1, 0.5, atol=1e-12, rtol=0) == centered

    @quick
    @given(**SIZES, criterion=CRITERIA, seed=SEEDS)
    def test_clusters_are_tight(self, optimize, runs, inputs, slices, criterion, seed):
        """Proposition 1 (iii)."""
        points = designs.clustered_sliced_lhd(runs, inputs, slices, optimize, seed, criterion=criterion)
        assert widest_cluster(points, slices) <= (1 - 1 / slices) * np.sqrt(inputs) / runs + 1e-12

    @pytest.mark.parametrize("build", BUILDERS[:2])
    @quick
    @given(sizes=UNEQUAL, inputs=st.integers(1, 3), centered=st.booleans(), criterion=CRITERIA, seed=SEEDS)
    def test_unequal_slices_are_latin(self, build, optimize, sizes, inputs, centered, criterion, seed):
        points = build(sizes, inputs, len(sizes), optimize, seed, centered=centered, criterion=criterion)
        assert points.shape == (sum(sizes), inputs)
        assert all(is_latin(part) for part in [points, *split(points, sizes)])

    @quick
    @given(sizes=UNEQUAL, centered=st.booleans(), seed=SEEDS)
    def test_each_run_of_a_smaller_slice_is_near_its_partner(self, optimize, sizes, centered, seed):
        points = designs.clustered_sliced_lhd(sizes, 3, len(sizes), optimize, seed, centered=centered)
        for smaller, larger in pairwise(sorted(split(points, sizes), key=len)):
            assert np.abs(smaller - larger[: len(smaller)]).max() < 2 / len(larger)

    @quick
    @given(
        levels=st.lists(st.sampled_from([2, 2, 3, 3, 4, 5, 6]), min_size=1, max_size=4),
        runs=st.integers(1, 150),
        inputs=st.integers(1, 3),
        centered=st.booleans(),
        criterion=CRITERIA,
        seed=SEEDS,
    )
    def test_a_coupled_size_works_or_the_error_names_one(
        self, optimize, levels, runs, inputs, centered, criterion, seed
    ):
        options = {"optimize": optimize, "seed": seed, "centered": centered, "criterion": criterion}
        try:
            points, codes = designs.marginally_coupled_lhd(runs, inputs, levels, **options)
        except InputError as error:
            runs = int(re.search(r"has one is (\d+)", str(error)).group(1))
            points, codes = designs.marginally_coupled_lhd(runs, inputs, levels, **options)
        assert points.shape == (runs, inputs)
        assert_coupled(points, codes, levels)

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
    assert Discrepancy(points, Slices.stacked([6] * 3), 0).value == pytest.approx(0.0060, abs=5e-5)
    assert widest_cluster(points, 3) == pytest.approx(0.124, abs=5e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_reaches_the_optimum_of_example_3(seed):
    assert qmc.discrepancy(designs.clustered_sliced_lhd(6, 2, 3, seed=seed)) < 0.00195


def test_uniform_sliced_design_beats_random_ones_as_a_whole_and_by_slice():
    uniform = designs.sliced_lhd(8, 3, 3, seed=0)
    random = [designs.sliced_lhd(8, 3, 3, optimize=False, seed=seed) for seed in range(100)]
    assert qmc.discrepancy(uniform) < min(map(qmc.discrepancy, random))
    assert slice_discrepancy(uniform, 3) < min(slice_discrepancy(points, 3) for points in random)


@pytest.mark.parametrize(
    ("levels", "runs"),
    [([2] * 8, 16), ([3] * 3, 9), ([3] * 9, 27), ([4] * 4, 16), ([5] * 5, 25), ([3] * 5, 81), ([8] * 3, 64),
     ([2, 3], 6), ([4, 6, 6], 144), ([2, 4, 4, 8], 64), ([2, 2, 3, 3, 3, 4], 144), ([], 5), ([1, 2], 4)],
)  # fmt: skip
def test_known_coupled_designs_are_found(levels, runs):
    """The first five are saturated: n runs can couple at most n / s factors of s levels."""
    assert_coupled(*designs.marginally_coupled_lhd(runs, 6, levels, False, seed=0), levels)


def test_an_orthogonal_array_with_too_many_factors_cannot_be_coupled():
    with pytest.raises(InputError, match=r"marginally coupled .* runs=9.* is 27"):
        designs.marginally_coupled_lhd(9, 2, [3] * 4)


@pytest.mark.parametrize("seed", range(3))
def test_the_inputs_of_a_coupled_design_do_not_share_clusters(seed):
    points, _ = designs.marginally_coupled_lhd(27, 2, [3] * 3, False, seed)
    assert len(np.unique(np.floor(9 * points), axis=0)) == 27


@pytest.mark.usefixtures("modest_search")
@pytest.mark.parametrize("criterion", ["discrepancy", "maximin"])
@pytest.mark.parametrize("kind", ["unequal", "coupled"])
def test_the_search_beats_random_designs_as_a_whole_and_by_slice(kind, criterion):
    def badness(optimize, seed):
        if kind == "unequal":
            points = designs.sliced_lhd([16, 9, 7], 3, 3, optimize, seed, criterion=criterion)
            parts = split(points, [16, 9, 7])
        else:
            points, codes = designs.marginally_coupled_lhd(36, 3, [2, 3], optimize, seed, criterion=criterion)
            parts = at_each_level(points, codes)
        if criterion == "maximin":
            return -least_distance(points), -least_distance(*parts)
        return qmc.discrepancy(points), np.mean([qmc.discrepancy(part) for part in parts])

    assert (badness(True, 0) < np.min([badness(False, seed) for seed in range(30)], axis=0)).all()


@pytest.mark.usefixtures("modest_search")
@pytest.mark.parametrize("sizes", [[10, 10, 10], [16, 8, 8]])
def test_maximin_spreads_the_slices_of_a_clustered_design(sizes):
    def least(optimize, seed):
        return least_distance(
            *split(designs.clustered_sliced_lhd(sizes, 3, 3, optimize, seed, criterion="maximin"), sizes)
        )

    assert least(True, 0) > max(least(False, seed) for seed in range(30))


def test_maximin_finds_the_best_of_all_hypercubes():
    best = max(pdist(np.column_stack([range(7), order])).min() for order in permutations(range(7))) / 7
    assert least_distance(designs.sliced_lhd(7, 2, 1, seed=0, criterion="maximin")) == pytest.approx(best)


def weighted_discrepancy(points, slices):
    return qmc.discrepancy(points) + 0.3 * slice_discrepancy(points, slices)


def morris_mitchell(points, slices):
    """Distances within a slice are shrunk to the scale of the whole design."""
    in_one_slice = pdist(np.arange(len(points))[:, None] // (len(points) // slices)) == 0
    distances = pdist(points) / np.where(in_one_slice, slices ** (1 / points.shape[1]), 1)
    return np.log(2 * np.sum(distances**-16)) / 16


@pytest.mark.parametrize(
    ("kind", "option", "formula", "tolerance"),
    [(Discrepancy, 0.3, weighted_discrepancy, 1e-12), (Maximin, True, morris_mitchell, 1e-6)],
)
@quick
@given(runs=st.integers(2, 6), inputs=st.integers(2, 4), slices=st.integers(2, 4), seed=SEEDS)
def test_updates_agree_with_the_formula(kind, option, formula, tolerance, runs, inputs, slices, seed):
    rng = np.random.default_rng(seed)
    points = designs.sliced_lhd(runs, inputs, slices, False, rng)
    criterion = kind(points, Slices.stacked([runs] * slices), option)
    for move in MOVES * 2:
        column = rng.integers(inputs)
        rows, sources = move(slices, points[:, column], 3, rng)
        values = points[sources, column]
        changes = criterion.changes(column, rows, values)
        for trial in range(3):
            moved = points.copy()
            moved[rows[trial], column] = values[trial]
            assert criterion.value + changes[trial] == pytest.approx(formula(moved, slices), abs=tolerance)
        criterion.accept(column, rows[-1], values[-1], changes[-1])
        points = moved


def test_a_seed_gives_the_design_of_version_0_1():
    cells = [(build(3, 2, 2, False, 1) * 6).astype(int).T.tolist() for build in BUILDERS[:2]]
    assert cells == [[[1, 2, 5, 0, 3, 4], [4, 1, 3, 5, 0, 2]], [[1, 3, 5, 2, 0, 4], [5, 0, 2, 4, 1, 3]]]
    assert (designs.sliced_lhd(4, 2, 2, seed=1) * 8).astype(int).T.tolist() == [
        [6, 5, 2, 1, 4, 0, 3, 7],
        [5, 1, 6, 2, 7, 4, 0, 3],
    ]


@pytest.mark.parametrize(("inputs", "slices", "runs"), [(2, 3, 7), (6, 4, 13), (1, 4, 5), (4, 4, 10), (3, 1, 1)])
def test_clustered_runs_is_the_least_that_meets_the_bound(inputs, slices, runs):
    assert designs.clustered_runs(inputs, slices) == runs
    assert widest_cluster(designs.clustered_sliced_lhd(runs, inputs, slices, False, 0), slices) <= 0.15 + 1e-12


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(
    "fault",
    [
        {"runs": 0},
        {"runs": 2.5},
        {"inputs": "2"},
        {"slices": -1},
        {"optimize": 1},
        {"seed": -1},
        {"criterion": "far"},
        {"runs": [3, 0]},
        {"runs": [3, 4, 5]},
    ],
)
def test_a_bad_argument_is_named(build, fault):
    with pytest.raises(InputError, match=next(iter(fault))):
        build(**{"runs": 4, "inputs": 2, "slices": 2} | fault)


def test_a_huge_design_is_built_but_not_optimised():
    with pytest.raises(InputError, match="optimize=False"):
        designs.clustered_sliced_lhd(3000, 2, 4)
    assert is_latin(designs.clustered_sliced_lhd(3000, 2, 4, optimize=False, seed=0))


def test_a_plot_marks_each_of_unequal_slices():
    points = designs.sliced_lhd([5, 3], 2, 2, optimize=False, seed=0)
    ax = Figure().subplots()
    plots.design(points, slices=[5, 3], ax=ax)
    assert [dots.get_offsets().tolist() for dots in ax.collections] == [points[:5].tolist(), points[5:].tolist()]
    with pytest.raises(InputError, match="adds up to 9 rows, not 8"):
        plots.design(points, slices=[5, 4])
