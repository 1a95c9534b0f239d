"""The benchmarks' scores, functions, splits and tables. Nothing here uses the network."""

import gzip
import io
import json
import os
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesqq as qq
from benchmarks import _data, _runner, accuracy, campaigns
from benchmarks._functions import FUNCTIONS
from benchmarks._problems import Problem, problem, split
from benchmarks._scoring import PROBABILITIES, normal_quantiles, scores
from benchmarks._sources import SOURCES


def test_the_loss_is_the_pinball_loss():
    from sklearn.metrics import mean_pinball_loss, r2_score

    observed, mean = np.random.default_rng(0).normal(5, 3, (2, 40))
    found = scores(observed, mean, normal_quantiles(mean, np.full(40, 4.0)))
    losses = [mean_pinball_loss(observed, stats.norm.ppf(p, mean, 2), alpha=p) for p in PROBABILITIES]
    assert found["loss"] == pytest.approx(np.mean(losses) / observed.std())
    assert found["rmse"] == pytest.approx(np.sqrt(1 - r2_score(observed, mean)))
    assert found["coverage"] == np.mean(abs(observed - mean) < 2 * 1.959964)


def test_a_fit_is_scored_as_a_peer_with_the_same_predictions_would_be():
    class Normal:
        def predict(self, new, level, noise):
            lower, upper = stats.norm.interval(level, new["x"], 2 if noise else 1)
            return pd.DataFrame({"mean": new["x"], "lower": lower, "upper": upper})

    x, y = np.random.default_rng(0).normal(0, 2, (2, 30))
    table = pd.DataFrame({"x": x, "y": y})
    expected = scores(y, x, normal_quantiles(x, np.full(30, 4.0)))
    assert Problem(table, table, is_noisy=True).score(Normal()) == pytest.approx(expected)


def test_the_best_peer_is_chosen_by_problem_and_compared_by_repeat():
    losses = {"qq.fit": [0.5, 1], "SMT": [2, 2], "BoTorch": [1, 5]}
    rows = [(tool, "a", k, loss) for tool, pair in losses.items() for k, loss in enumerate(pair)]
    rows += [("qq.fit", "b", 0, 6), ("SMT", "b", 0, 4), ("BoTorch", "b", 0, 3)]
    fits = accuracy.over_the_best(pd.DataFrame(rows, columns=["tool", "name", "repeat", "loss"]))
    ours = fits[fits["tool"] == "qq.fit"]
    assert ours[["best peer", "ratio"]].to_numpy().tolist() == [["SMT", 0.25], ["SMT", 0.5], ["BoTorch", 2]]


def value(name, x, z):
    return FUNCTIONS[name].formula(np.array(x, dtype=float)[:, None], np.array(z)[:, None]).item()


@pytest.mark.parametrize(
    ("name", "x", "z", "expected"),
    [
        ("cosines", [2 / 7], [1], 1),
        ("goldstein", [0.5], [1], np.log(3)),  # its least value, at (0, -1)
        ("goldstein", [0.5], [2], np.log(600)),
        ("deng", [1, 0, 0, 0, 0, 0], [1, 1, 1, 1, 2], 100 * 50 / 4000),
        ("valve", [0.15, 0.5, 0], [0], 0.5),
        ("valve", [0.9, 1, 1], [3], 0.6 * 0.8),  # at its capacity
    ],
)
def test_a_function_has_its_known_value(name, x, z, expected):
    assert value(name, x, z) == pytest.approx(expected)


def test_the_borehole_is_the_examples():
    example = qq.examples.borehole(seed=0)
    run = example.train.iloc[0]
    x = [(run[name] - low) / (high - low) for name, (low, high) in example.bounds.items()]
    z = [sorted(set(example.train[name])).index(run[name]) for name in example.qualitative]
    assert value("borehole", x, z) == pytest.approx(run[example.response])


def test_the_piston_swings_about_its_balance_of_forces():
    mass, area, start, spring, pressure = 30, 0.005, 0.002, 3000, 1e5
    gas = pressure * start * 290 / 340
    volume = optimize.brentq(
        lambda v: gas * area / v - pressure * area - 19.62 * mass - spring * (v - start) / area, 1e-6, 1
    )
    period = 2 * np.pi * np.sqrt(mass / (spring + gas * area**2 / volume**2))
    assert value("piston", [0] * 5, [0, 0]) == pytest.approx(period)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_design_is_latin_balanced_and_repeatable(name):
    train = problem(name, 0).train
    assert sorted((train["x0"] * len(train)).astype(int)) == list(range(FUNCTIONS[name].runs))
    assert np.ptp(train.filter(like="z").value_counts().to_numpy()) <= 1
    assert train.equals(problem(name, 0).train) and not train.equals(problem(name, 1).train)


def test_a_split_holds_out_other_rows_at_known_levels():
    table = pd.DataFrame({"z": [*"ab" * 15, *"cdefghijkl"], "constant": 1, "y": range(40)})
    train, test = split(table, 10, np.random.default_rng(0))
    assert list(train) == list(test) == ["z", "y"]
    assert set(test["y"]) == set(table["y"][table["z"].isin(train["z"])]) - set(train["y"])


def test_a_campaign_offers_only_new_rows_and_tracks_the_best():
    table = pd.DataFrame({"x": range(60), "y": range(60)})
    asked, best = campaigns.play(lambda runs, new, n, seed: new.nsmallest(n, "x"), table, 1, np.random.default_rng(1))
    (first,) = set(range(41)) - set(asked["x"])
    assert asked["x"].is_unique
    assert best.tolist() == [max(first, asked["y"].iloc[:end].max()) for end in range(5, 41, 5)]


DECK = "# made up\n\nMach, Altitude, Throttle, Thrust, Drag, Fuel, NOx\n  0.5,  10.0,  21.0,  1.0,  2.0,  {},  3.0\n"
KERNEL = {"block_size_x": 16, "read_only": 1, "use_padding": 0, "filter_width": 15}
TIMES = {"cache": {"a": KERNEL | {"use_shmem": 0, "time": 2.5}, "b": KERNEL | {"use_shmem": 1, "time": "Failed"}}}
# Made-up files in each source's layout, and the table that they hold.
LAYOUTS = {
    "suzuki_3": (["NAME,catalyst,ton,yld\nTYPE,DATA,DATA,DATA\n0,P1,7,0.5\n"], "catalyst,y\nP1,0.5"),
    "buchwald_a": (
        ["CC,O,N,P,1\nC,O,N,S,2\n"],
        "halide,additive,base,ligand,y\nhalide_1,additive_1,base_1,ligand_1,1\nhalide_2,additive_1,base_1,ligand_2,2",
    ),
    "bike_frame": (
        [",SSB_Include,CSB_Include,DT Length,Sim 1 Safety Factor,Model Mass,batch\n1,0,1,0.6,2,4.5,1_1\n"],
        "ssb_include,csb_include,dt_length,y\nno,yes,0.6,4.5",
    ),
    "room_cooling": (
        ["in:D,in:H,in:O,in:W,in:S,out:Cooling,out:Heating\n10,3,45,0.4,0,17,40\n"],
        "depth,height,orientation,window_ratio,shades,y\n10,3,deg_45,0.4,0,17",
    ),
    "turbofan_fuel": (
        [DECK.format(500), DECK.format(800)],
        "engine,mach,altitude,throttle,y\nturbofan_22k,0.5,10,21,500\nturbofan_28k,0.5,10,21,800",
    ),
    "direct_arylation": (
        [
            "Base_SMILES,Ligand_SMILES,Solvent_SMILES,Concentration,Temp_C,yield\nK,P,O,0.1,90,5\n",
            "Base,Base_SMILES\nCsOAc,Cs\nKOAc,K\n",
            "Ligand,Ligand_SMILES\nPPh3,P\n",
            "Solvent,Solvent_SMILES\nwater,O\n",
        ],
        "base,ligand,solvent,concentration,temperature,yield\nKOAc,PPh3,water,0.1,90,5",
    ),
    "gpu_convolution": (
        [gzip.compress(json.dumps(TIMES).encode())],
        "read_only,use_shmem,use_padding,block_size_x,y\nyes,no,,16,2.5\nyes,yes,no,16,",
    ),
}


@pytest.fixture
def host(tmp_path, monkeypatch):
    """An empty folder in GitHub's place, with no downloads so far and no folder named."""
    monkeypatch.delenv("BAYESQQ_DATA", raising=False)
    monkeypatch.setattr(_data, "HOST", (tmp_path / "host").as_uri())
    monkeypatch.setattr(_data, "DOWNLOADS", tmp_path / "downloads")
    return tmp_path / "host"


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_table_is_prepared_from_its_source_and_kept(name, host):
    (contents, expected), source = LAYOUTS[name], SOURCES[name]
    paths = [host / source.repository / file for file in source.files]
    for path, content in zip(paths, contents, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    _data.locate(name)
    paths[0].unlink()
    pd.testing.assert_frame_equal(_data.read(name), pd.read_csv(io.StringIO(expected)))


def test_the_first_folder_that_has_a_table_gives_it(host, tmp_path, monkeypatch):
    folders = [tmp_path / name for name in "abc"]
    for k, folder in enumerate(folders[1:]):
        folder.mkdir()
        (folder / "suzuki_3.csv").write_text(f"y\n{k}\n")
    monkeypatch.setenv("BAYESQQ_DATA", os.pathsep.join(map(str, folders)))
    assert _data.read("suzuki_3")["y"].tolist() == [0]


def test_a_missing_table_stops_a_command_before_any_study(host, monkeypatch):
    def first(runner):
        pytest.fail("a study began")

    monkeypatch.setattr(sys, "argv", ["benchmark"])
    with pytest.raises(SystemExit, match=r"(?s)table bike_frame .* file:\S+/all_structural_data\.csv .*BAYESQQ_DATA"):
        _runner.main(None, [first, accuracy.headline])
