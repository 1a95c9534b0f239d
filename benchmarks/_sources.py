"""Where each real table is published, and how its files become one table. docs/sources.md credits their authors.

In a prepared table, a factor is text and an input is a number. The response comes last.
"""

import gzip
import json
from collections.abc import Callable
from functools import partial
from typing import IO, NamedTuple

import pandas as pd

File = IO[bytes]


class Source(NamedTuple):
    repository: str  # on GitHub, as OWNER/NAME/COMMIT
    files: list[str]
    prepare: Callable[..., pd.DataFrame]  # from those files, in that order


def _summit(file: File) -> pd.DataFrame:
    """The second line holds the columns' types. The turnover number is a second response."""
    table = pd.read_csv(file, index_col=0, skiprows=[1])
    return table.drop(columns="ton", errors="ignore").rename(columns={"yld": "y"})


def _olympus(factors: list[str], file: File) -> pd.DataFrame:
    return pd.read_csv(file, names=[*factors, "y"])


def _olympus_reactions(factors: list[str], file: File) -> pd.DataFrame:
    """Its levels are long chemical formulas, so they are numbered as they appear."""
    table = _olympus(factors, file)
    return table.assign(**{name: [f"{name}_{k + 1}" for k in table[name].factorize()[0]] for name in factors})


def _bike_frame(file: File) -> pd.DataFrame:
    table = pd.read_csv(file, index_col=0).rename(columns=lambda name: name.lower().replace(" ", "_"))
    design = table.loc[:, :"dt_length"]
    return design.assign(**_yes_or_no(design[["ssb_include", "csb_include"]]), y=table["model_mass"])


def _room_cooling(file: File) -> pd.DataFrame:
    table = pd.read_csv(file).iloc[:, :6]
    table.columns = ["depth", "height", "orientation", "window_ratio", "shades", "y"]
    return table.assign(orientation=table["orientation"].map("deg_{}".format))


def _turbofans(*files: File) -> pd.DataFrame:
    names = ["mach", "altitude", "throttle", "y"]
    decks = [pd.read_csv(file, comment="#", usecols=[0, 1, 2, 5], header=0, names=names) for file in files]
    return pd.concat(decks, keys=_ENGINES, names=["engine"]).reset_index("engine")


def _arylation(file: File, *lists: File) -> pd.DataFrame:
    """The runs give each reagent as a formula, and the lists give its name."""
    runs, table = pd.read_csv(file), pd.DataFrame()
    for reagent, names in zip(_REAGENTS, map(pd.read_csv, lists), strict=True):
        formula = f"{reagent.title()}_SMILES"
        table[reagent] = runs[formula].map(names.set_index(formula)[reagent.title()])
    return table.assign(concentration=runs["Concentration"], temperature=runs["Temp_C"]).join(runs["yield"])


def _amidation(file: File) -> pd.DataFrame:
    table = pd.read_csv(file).rename(columns=lambda name: name.removesuffix("_name"))
    return table[["nucleophile", "activator", "base", "solvent"]].assign(y=table["yield"])


def _convolution(file: File) -> pd.DataFrame:
    """A run that failed has a message in place of its time. Padding applies only to shared memory."""
    runs = pd.DataFrame(json.loads(gzip.decompress(file.read()))["cache"].values())
    table = _yes_or_no(runs[["read_only", "use_shmem", "use_padding"]]).join(runs.filter(regex="_size_[xy]$"))
    padding = table["use_padding"].where(runs["use_shmem"] == 1)
    return table.assign(use_padding=padding, y=pd.to_numeric(runs["time"], errors="coerce"))


def _welds(inputs: list[str], file: File) -> pd.DataFrame:
    import rdata  # of the extra `peers`

    (table,) = rdata.read_rda(file).values()
    thickness = table["thickness"].map("gauge_{:g}".format)
    return thickness.to_frame().join(table[inputs]).assign(y=table["diameter"])


def _greenland(settings: File, *responses: File) -> pd.DataFrame:
    """A random 500 of the runs. There is a file of responses for each scenario and year, which lacks a few runs."""
    table = pd.read_csv(settings, index_col="id").rename(columns=str.lower)
    table = table.assign(**{name: table[name].map(f"{name}_{{:g}}".format) for name in ["gcm", "ocm", "ocs", "tct"]})
    columns = (pd.read_csv(file, index_col="id").squeeze(axis=1) for file in responses)
    runs = [
        table.assign(scenario=scenario).join(pd.DataFrame({f"y_{year}": next(columns) for year in _YEARS}), how="inner")
        for scenario in _SCENARIOS
    ]
    return pd.concat(runs).sample(500, random_state=0)


def _yes_or_no(flags: pd.DataFrame) -> pd.DataFrame:
    return flags.map(lambda flag: "yes" if flag else "no")


_ENGINES = ["turbofan_22k", "turbofan_28k"]
_REAGENTS = ["base", "ligand", "solvent"]
_SCENARIOS, _YEARS = ["rcp_26", "rcp_45", "rcp_85"], range(2020, 2301, 10)

_SAVE = "cran/SAVE/c59892f2db42057e6be88aa895673257c7751f66"
_SUMMIT = "sustainable-processes/summit/1de682d05e97adcfb96cd8376e876cef2d6160d3"
_OLYMPUS = "aspuru-guzik-group/olympus/440b6b58ebfcaa2391cff7e94b570fb4fda98d68"

SOURCES = {
    "aniline_coupling": Source(_SUMMIT, ["summit/benchmarks/data/baumgartner_aniline_cn_crosscoupling.csv"], _summit),
    "suzuki_3": Source(_SUMMIT, ["summit/benchmarks/data/reizman_suzuki_case_3.csv"], _summit),
    "perovskite_gap": Source(
        _OLYMPUS,
        ["src/olympus/datasets/dataset_perovskites/data.csv"],
        partial(_olympus, ["organic", "cation", "anion"]),
    ),
    "buchwald_a": Source(
        _OLYMPUS,
        ["src/olympus/datasets/dataset_buchwald_a/data.csv"],
        partial(_olympus_reactions, ["halide", "additive", "base", "ligand"]),
    ),
    "suzuki_perera": Source(
        _OLYMPUS,
        ["src/olympus/datasets/dataset_suzuki_edbo/data.csv"],
        partial(_olympus_reactions, ["electrophile", "nucleophile", "base", "ligand", "solvent"]),
    ),
    "bike_frame": Source(
        "Lyleregenwetter/Multiobjective-Counterfactuals-for-Design/14feaa5f35404f74025732c2d5beb126bd2a7faa",
        ["FRAMED Dataset/all_structural_data.csv"],
        _bike_frame,
    ),
    "room_cooling": Source(
        "tt-acm/DesignExplorer/215d17ee12deb1d27ec2b6c0c3887ef2e2f3fb0d",
        ["design_explorer_data/default_onload.csv"],
        _room_cooling,
    ),
    "turbofan_fuel": Source(
        "OpenMDAO/Aviary/ff33ebd0db9a2e4c008d071adefa90935c3dec53",
        [f"aviary/models/engines/{engine}.csv" for engine in _ENGINES],
        _turbofans,
    ),
    "direct_arylation": Source(
        "b-shields/edbo/9b41eac3f6d9e520547702fd5b0c7ef6441625a4",
        [
            "experiments/data/direct_arylation/experiment_index.csv",
            *(f"experiments/data/direct_arylation/{reagent}-list.csv" for reagent in _REAGENTS),
        ],
        _arylation,
    ),
    "amidation": Source(
        "doyle-lab-ucla/ochem-data/e739f4d4d2002218fd225de5e8b2e6c235cabd6b", ["deebo/amidation.csv"], _amidation
    ),
    "gpu_convolution": Source(
        "AutoTuningAssociation/benchmark_hub/8eeb99e7179e6838af95d392ac6c60cebfd8c434",
        ["cachefiles/convolution_milo/A100.json.gz"],
        _convolution,
    ),
    "spotweld_runs": Source(_SAVE, ["data/spotweldmodel.rda"], partial(_welds, ["load", "current", "tuning"])),
    "spotweld_field": Source(_SAVE, ["data/spotweldfield.rda"], partial(_welds, ["load", "current"])),
    "greenland_curve": Source(
        "pism/pism-emulator/a8312d4a037558217075944776141dc12faaaba1",
        [
            "data/samples/lhs_samples_500.csv",
            *(f"data/response/dgmsl_{scenario}_year_{year}.csv" for scenario in _SCENARIOS for year in _YEARS),
        ],
        _greenland,
    ),
}
