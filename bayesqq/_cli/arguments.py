"""The commands' arguments. This imports nothing heavy, so help is instant."""

import argparse
import csv
import math
import re
import sys
from typing import Any, NoReturn

import bayesqq as qq

_SAVED = "a file that `bayesqq fit` or `bayesqq analyze` wrote"


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """A value such as -5:100 is joined to its option, since argparse would take it for another."""
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if words and re.fullmatch(r"--[\w-]+", words[-1]) and re.match(r"-(\.?\d|inf)", word):
                words[-1] += f"={word}"
            else:
                words.append(word)
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesqq: error: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="bayesqq",
        description="Emulators for experiments with qualitative and quantitative factors.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"bayesqq {qq.__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> Any:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False).add_argument

    add = command("demo", "Fit a bundled example in each way, print how well they predict and write a plot.")
    add("--out", default="demo.png", help="the plot (default: %(default)s)")
    add("--seed", type=int, default=1, help="of the design and the sampler (default: %(default)s)")

    add = command(
        "analyze", "Fit the adaptive model to a table of runs. Print its summary, save it and write a report."
    )
    _add_fit_arguments(add, structure="adaptive", method="quick")
    add("--report", help="the page (default: the fit's name, with .html)")
    _add_aims(add)

    _add_fit_arguments(command("fit", "Fit an emulator to a table of runs, and save it."), "product", "sample")

    add = command("stan", "Write a model's Stan program and its data, for CmdStan.")
    _add_model_arguments(add, structure="product")
    add("--out", help="the program (default: the table's name, with .stan, in this folder); the data get .json")

    add = command("predict", "Predict at the rows of a table. The CSV has its columns, then mean, sd, lower and upper.")
    add("fit", help=_SAVED)
    add("new", help="a table with the model's inputs and factors")
    add("--sheet", help="of a workbook (default: the one that holds those columns)")
    add("--noise", action="store_true", help="predict a new observation, not the underlying function")
    add("--gradient", action="store_true", help="add the mean's derivative along each input, as gradient_NAME")
    _add_table_arguments(add)

    add = command("export", "Write a fit as one ONNX file, which predicts the mean and sd without Python.")
    add("fit", help=_SAVED)
    add("--out", help="the file (default: the fit's name, with .onnx)")
    add("--response", help="one of several, or a curve's position (default: all, as the columns of each output)")

    add = command("report", "Write one HTML page about a fit.")
    add("fit", help=_SAVED)
    add("--out", help="the page (default: the fit's name, with .html)")
    _add_aims(add)

    add = command("summary", "Write a fit's parameters as a CSV, and its checks on standard error.")
    add("fit", help=_SAVED)
    _add_table_arguments(add)

    add = command("compare", "Rank fits by their predictions of runs that they never saw, as a CSV.")
    add("fits", nargs="+", help="files that `bayesqq fit` wrote")
    add("--test", help="a table of new runs to score on (default: refits to folds)")
    add("--folds", type=int, help="default: 5")
    add("--groups", type=split_names, metavar="NAMES", help="a column, such as a batch, whose rows stay in one fold")
    add("--seed", type=int, default=0, help="of the folds (default: %(default)s)")
    _add_table_arguments(add)

    add = command("propagate", "Write the distribution of a response whose inputs vary, as a CSV.")
    add("fit", help=_SAVED)
    _add_inputs(add, "every column")
    add("--response", help="one of several (default: the first), or a curve's position")
    add("--above", type=float, help="also give the chance of a response above this")
    add("--below", type=float, help="or below this, or between the two")
    add("--count", type=int, help="the number of samples (default: up to a million)")
    add("--seed", type=int, default=0, help="of the samples (default: %(default)s)")
    add("--plot", metavar="FILE", help="also write a plot of the distribution")
    _add_table_arguments(add)

    add = command("calibrate", "Tune a simulator to measurements, and save it. `predict` and `summary` then take it.")
    _add_model_arguments(add, structure="adaptive", transform="none")
    add("field", help="the measurements: a table with the runs' columns, but for the parameters")
    add("--parameter", required=True, **_LAWS, help=f"an unknown column's prior: {_LAW}; repeatable")
    add("--no-discrepancy", action="store_true", help="take the simulator to be right at the true parameters")
    add("--field-sd", type=_numbers, metavar="SD", help="of a measurement, if it is known, or RESPONSE=SD,...")
    add("--out", help="the saved calibration (default: the field's name, with .nc, in this folder)")
    add("--plot", metavar="FILE", help="also write a plot of the priors and the posteriors")
    _add_sampler_arguments(add)

    _add_search_arguments(command("optimum", "Write the best setting and its prediction as a CSV."))

    add = command("suggest", "Write the next runs and their predictions as a CSV, or add them to a table of runs.")
    _add_search_arguments(add)
    add("-n", "--runs", type=int, default=1, help="their number (default: %(default)s)")
    add("--criterion", help="variance, improvement, pareto, boundary or replicates (default: what the options imply)")
    add("--threshold", type=float, help="a value of the response, whose crossing the runs should settle")
    add("--objectives", **_OBJECTIVES, help="responses whose trade-off is sought")
    add("--pending", metavar="TABLE", help="runs that are under way")
    add("--append", action="store_true", help="add the runs to the table that was given, with their responses empty")

    add = command("explore", "Open the profiler in a browser. It is served to this computer alone, until Ctrl-C.")
    add("fit", help=_SAVED)
    add("--port", type=int, default=0, help="default: any free one")
    add("--no-browser", action="store_true", help="only print the address")

    add = command("design", "Write a run sheet as a CSV.")
    add(
        "--quantitative",
        required=True,
        type=_ranges,
        action="extend",
        metavar="NAME=LOW:HIGH,...",
        help="the inputs' ranges",
    )
    add(
        "--qualitative",
        type=_levels,
        action="append",
        metavar="NAME=A,B,...",
        help="a factor's levels; repeat it for each factor",
    )
    add("--runs", required=True, type=_runs, help="the number of rows in all, or LEVEL=NUMBER,... of one factor")
    add("--design", default="clustered", help="clustered (default), sliced, identical, factorial, coupled or balanced")
    add("--criterion", default="discrepancy", help="discrepancy (default) or maximin")
    add("--response", type=split_names, default=["y"], metavar="NAMES", help="the empty columns (default: y)")
    add("--integer", type=split_names, default=[], metavar="NAMES", help="the inputs that take only whole values")
    _add_region_arguments(add)
    add("--no-optimize", action="store_true", help="skip the search for a uniform design")
    add("--seed", type=int, help="makes the sheet repeatable")
    add("--plot", metavar="FILE", help="also write a plot of the design's projections")
    add("--out", help="the CSV (default: standard output)")

    command("doctor", "Say which engines work here, and how to get CmdStan.")
    return top


def _add_table_arguments(add: Any) -> None:
    add("--level", type=float, default=0.95, help="the probability of the intervals (default: %(default)s)")
    add("--out", help="the CSV (default: standard output)")


def _add_inputs(add: Any, which: str) -> None:
    add("--input", **_LAWS, help=f"{which}: {_LAW}; repeatable")
    add("--samples", metavar="TABLE", help="instead, samples of columns that depend on each other")


def _add_direction(add: Any) -> None:
    add("--maximize", action="store_const", const=True, help="the greatest response is the best")
    add("--minimize", action="store_const", const=False, dest="maximize", help="the least response is the best")


def _add_aims(add: Any) -> None:
    _add_direction(add)
    add("--objectives", **_OBJECTIVES, help="instead, the direction of each response that the report should serve")


def _add_search_arguments(add: Any) -> None:
    add("fit", help=f"{_SAVED}; or a table of runs, which is first fitted as `analyze` does")
    add(
        "--response",
        help="one of a fit's (default: the first), or a curve's position; for a table, all, with commas, and the first "
        "is sought",
    )
    _add_direction(add)
    add("--target", type=float, help="a value of the response to aim at")
    _add_inputs(add, "a column that varies in use")
    add("--candidates", metavar="TABLE", help="the settings to choose among")
    add("--constraints", type=_limits, metavar="NAME=LOW:HIGH,...", help="on responses, such as cost=:25")
    add("--probability", type=float, default=0.5, help="with which each constraint must hold (default: %(default)s)")
    add(
        "--within",
        type=_levels,
        action="append",
        metavar="NAME=...",
        help="an input's LOW:HIGH or value, or a factor's levels A,B,...; repeatable",
    )
    add("--integer", type=split_names, metavar="NAMES", help="the inputs that take only whole values")
    add("--seed", type=int, default=0, help="of the search (default: %(default)s)")
    _add_table_arguments(add)
    _add_model_options(add.__self__.add_argument_group("options of the model, for a table").add_argument, "adaptive")


def model_defaults() -> dict[str, Any]:
    """Of the options that `optimum` and `suggest` take for a table."""
    _add_model_options((options := _Parser()).add_argument, "adaptive")
    return vars(options.parse_args([]))


def _add_region_arguments(add: Any) -> None:
    add(
        "--rule", "--rules", action="append", dest="rule", help="such as 'a + b + c == 100' or 'a * b <= 9'; repeatable"
    )
    add("--values", type=_levels, action="append", metavar="NAME=1,2,...", help="an input's steps; repeatable")
    add(
        "--applies",
        type=_applies,
        action="append",
        metavar="NAME:FACTOR=A,B,...",
        help="a column that applies only at some levels; repeatable",
    )


def _add_model_arguments(add: Any, structure: str, transform: str = "auto") -> None:
    add("table", help="CSV, TSV, text, xlsx, xls or Parquet")
    add("--response", **_NAMES, help="the column to emulate, or several with commas; or else give --curve")
    _add_model_options(add, structure, transform)


def _add_model_options(add: Any, structure: str, transform: str = "auto") -> None:
    add("--curve", metavar="PATTERN", help="the columns of a curve, where * stands for the position, such as 'y_*'")
    add("--qualitative", **_NAMES, help="the factors (default: the text columns)")
    add("--quantitative", **_NAMES, help="the inputs (default: the other numeric columns)")
    add("--ignore", **_NAMES, help="columns to leave out, such as other responses")
    add("--order", type=_levels, action="append", metavar="NAME=A,B,...", help="a factor's levels in order; repeatable")
    add("--sheet", help="of a workbook (default: the one that holds the response)")
    add("--correlation", default="auto", help="one for all factors, or NAME=FORM,... (default: %(default)s)")
    add(
        "--structure",
        default=structure,
        help="adaptive, product, joint, additive or independent (default: %(default)s)",
    )
    add("--kernel", default="gaussian", help="gaussian (default), matern52, matern32, exponential or power_exponential")
    add("--mean", default="1", help="the trend, as a formula (default: %(default)s)")
    add(
        "--noise",
        default="auto",
        help="auto (default), none, estimate, estimate:COLUMNS, robust, replicates, known:COLUMN or replication:COLUMN",
    )
    add(
        "--transform",
        default=transform,
        help="auto, none, log, power, skew or chance, or RESPONSE=TRANSFORM,... (default: %(default)s)",
    )
    add("--limits", type=_limits, metavar="LOW:HIGH", help="of the response, such as 0:100 or 0:, or NAME=LOW:HIGH,...")
    add("--normalize", action="store_true", help="standardise the response within each level combination")
    add("--bounds", type=_ranges, action="extend", metavar="NAME=LOW:HIGH,...", help="default: the data's ranges")
    add("--log", **_NAMES, help="inputs to see through their logarithm, none, or auto (the default of analyze)")
    add("--length-scale", type=_priors, metavar="LOW:HIGH", help="a prior's 95%% range, or INPUT=LOW:HIGH,...")
    add("--noise-sd", type=_priors, metavar="LOW:HIGH", help="a prior's 95%% range, or RESPONSE=LOW:HIGH,...")
    add("--approximation", default="auto", help="for thousands of runs: auto (default), none or vecchia")
    add("--jitter", type=float, help="default: by the number of points")
    add(
        "--missing",
        default="error",
        choices=["error", "drop", "failed"],
        help="what to do with incomplete rows; failed takes an empty response for a failure (default: %(default)s)",
    )
    _add_region_arguments(add)
    add("--no-find", action="store_true", help="add no rule or condition that the runs make plain")


def _add_fit_arguments(add: Any, structure: str, method: str) -> None:
    _add_model_arguments(add, structure)
    add("--out", help="the saved fit (default: the table's name, with .nc, in this folder)")
    methods = ["quick", "sample", "nuts", "map", "mle", "laplace"]
    add("--method", default=method, type=str.lower, choices=methods, help="nuts is sample (default: %(default)s)")
    add("--search", action="store_true", help="first choose the structure, correlation and kernel")
    _add_sampler_arguments(add)


def _add_sampler_arguments(add: Any) -> None:
    add("--engine", default="auto", help="auto (default), cmdstan or embedded")
    add("--seed", type=int, help="makes the fit repeatable")
    add("--chains", type=int, help="default: 4")
    add("--draws", type=int, help="of each chain (default: until the chains have mixed)")
    add("--warmup", type=int, help="iterations of each chain (default: 150)")
    add("--budget", type=float, help="nominal seconds after which no more draws are added (default: 600)")
    add("--target-accept", type=float, help="the sampler's acceptance rate (default: 0.85)")
    add("--jobs", type=int, dest="n_jobs", help="cores to use (default: all for chains, and one for map and mle)")


def split_names(text: str) -> list[str]:
    """Separated by commas. A name that holds one goes in double quotation marks."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]


_NAMES = {"type": split_names, "action": "extend", "metavar": "NAMES"}


def _named(text: str) -> tuple[str, str]:
    name, equals, rest = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} does not name its column, as load=80:120 does")
    return name.strip(), rest


_LAWS = {"type": _named, "action": "append", "metavar": "NAME=..."}
_LAW = "LOW:HIGH, one of SciPy's distributions such as 'norm(100,10)', levels A,B or A:0.7,B:0.3, or a value"


def _numbers(text: str) -> Any:
    try:
        numbers = {name.strip(): float(x) for name, _, x in (item.rpartition("=") for item in split_names(text))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or a list such as yield=0.5,cost=2") from None
    return numbers[""] if list(numbers) == [""] else numbers


def _applies(text: str) -> tuple[str, tuple[str, list[str]]]:
    names, levels = _levels(text) if "=" in text else ("", [])
    name, colon, factor = names.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"{text!r} is not a condition such as loading:additive=LiCl,KF")
    return name.strip(), (factor.strip(), levels)


def _objectives(text: str) -> dict[str, str]:
    if not all("=" in item for item in split_names(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as yield=max,cost=min")
    return {name.strip(): word.strip() for name, _, word in (item.rpartition("=") for item in split_names(text))}


_OBJECTIVES = {"type": _objectives, "metavar": "NAME=max,NAME=min"}


def _ranges(text: str) -> list[tuple[str, tuple[float, float]]]:
    ranges = []
    for item in split_names(text):
        name, _, ends = item.rpartition("=")
        try:
            lower, upper = map(float, ends.split(":"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"{item!r} is not a range such as time=60:600") from None
        ranges.append((name.strip(), (lower, upper)))
    return ranges


def _limits(text: str) -> Any:
    limits = {}
    for item in split_names(text):
        name, _, ends = item.rpartition("=")
        try:
            lower, upper = (float(end) if end.strip() else None for end in ends.split(":"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"{item!r} is not a pair of limits such as 0:100 or yield=0:") from None
        limits[name.strip()] = lower, upper
    return limits[""] if list(limits) == [""] else limits


def _priors(text: str) -> Any:
    """Log-normal ones, from their central 95% ranges."""
    priors = {}
    for name, (lower, upper) in _ranges(text):
        if not 0 < lower < upper < math.inf:
            raise argparse.ArgumentTypeError(f"{lower:g}:{upper:g} is not a rising range of positive numbers")
        priors[name] = qq.LogNormal(math.log(lower * upper) / 2, math.log(upper / lower) / (2 * 1.96))
    return priors[""] if list(priors) == [""] else priors


def _runs(text: str) -> int | dict[str, int]:
    try:
        counts = {level.strip(): int(count) for level, _, count in (item.rpartition("=") for item in split_names(text))}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of runs such as 30 or coarse=25,fine=6") from None
    return counts[""] if list(counts) == [""] else counts


def _levels(text: str) -> tuple[str, list[str]]:
    name, equals, levels = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not a factor such as catalyst=Pd,Ni")
    return name.strip(), split_names(levels)
