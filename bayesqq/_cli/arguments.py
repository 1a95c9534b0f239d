"""The commands' arguments. This imports nothing heavy, so help is instant."""

import argparse
import csv
from typing import Any, NoReturn

from bayesqq import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"bayesqq: error: {message}. See `{self.prog} --help`.\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="bayesqq",
        description="Emulators for experiments with qualitative and quantitative factors.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"bayesqq {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> Any:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False).add_argument

    add = command("demo", "Fit a bundled example's posterior, print its summary and write a plot.")
    add("--out", default="demo.png", help="the plot (default: %(default)s)")
    add("--seed", type=int, default=1, help="of the design and the sampler (default: %(default)s)")

    _add_fit_arguments(command("fit", "Fit an emulator to a table of runs, and save it."))

    add = command("predict", "Predict at the rows of a table. The CSV has its columns, then mean, sd, lower and upper.")
    add("fit", help="a file that `bayesqq fit` wrote")
    add("new", help="a table with the model's inputs and factors")
    add("--level", type=float, default=0.95, help="the probability of the interval (default: %(default)s)")
    add("--noise", action="store_true", help="predict a new observation, not the underlying function")
    add("--out", help="the CSV (default: standard output)")

    add = command("report", "Write one HTML page about a fit.")
    add("fit", help="a file that `bayesqq fit` wrote")
    add("--out", help="the page (default: the fit's name, with .html)")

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
    add("--runs", required=True, type=int, help="the number of rows in all")
    add("--design", default="clustered", help="clustered (default), sliced, identical or factorial")
    add("--response", type=_names, default=["y"], metavar="NAMES", help="the empty columns (default: y)")
    add("--integer", type=_names, default=[], metavar="NAMES", help="the inputs that take only whole values")
    add("--no-optimize", action="store_true", help="skip the search for a uniform design")
    add("--seed", type=int, help="makes the sheet repeatable")
    add("--plot", metavar="FILE", help="also write a plot of the design's projections")
    add("--out", help="the CSV (default: standard output)")

    command("doctor", "Say which engines work here, and how to get CmdStan.")
    return top


def _add_fit_arguments(add: Any) -> None:
    names = {"type": _names, "action": "extend", "metavar": "NAMES"}
    add("table", help="CSV, TSV, text, xlsx or Parquet")
    add("--response", required=True, **names, help="the column to emulate, or several with commas")
    add("--qualitative", **names, help="the factors (default: the text columns)")
    add("--quantitative", **names, help="the inputs (default: the other numeric columns)")
    add("--out", help="the saved fit (default: the table's name, with .nc, in this folder)")
    add("--method", default="sample", choices=["sample", "map", "mle", "laplace"], help="default: %(default)s")
    add("--search", action="store_true", help="first choose the structure, correlation and kernel")
    add("--correlation", default="unrestricted", help="one for all factors, or NAME=FORM,... (default: %(default)s)")
    add("--structure", default="product", help="product (default), joint, additive or independent")
    add("--kernel", default="gaussian", help="gaussian (default), matern52, matern32, exponential or power_exponential")
    add("--mean", default="1", help="the trend, as a formula (default: %(default)s)")
    add("--noise", default="auto", help="auto (default), none, estimate, replicates, or known:COLUMN")
    add("--normalize", action="store_true", help="standardise the response within each level combination")
    add("--bounds", type=_ranges, action="extend", metavar="NAME=LOW:HIGH,...", help="default: the data's ranges")
    add("--jitter", type=float, help="default: by the number of points")
    add(
        "--missing",
        default="error",
        choices=["error", "drop"],
        help="what to do with incomplete rows (default: %(default)s)",
    )
    add("--engine", default="auto", help="auto (default), cmdstan or embedded")
    add("--seed", type=int, help="makes the fit repeatable")
    add("--chains", type=int, help="default: 4")
    add("--draws", type=int, help="of each chain (default: until the chains have mixed)")
    add("--warmup", type=int, help="iterations of each chain (default: 150)")
    add("--budget", type=float, help="nominal seconds after which no more draws are added (default: 600)")
    add("--jobs", type=int, dest="n_jobs", help="chains at once (default: one for each core)")


def _names(text: str) -> list[str]:
    """Separated by commas. A name that holds one goes in double quotation marks."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]


def _ranges(text: str) -> list[tuple[str, tuple[float, float]]]:
    ranges = []
    for item in _names(text):
        name, _, ends = item.rpartition("=")
        try:
            lower, upper = map(float, ends.split(":"))
        except ValueError:
            raise argparse.ArgumentTypeError(f"{item!r} is not a range such as time=60:600") from None
        ranges.append((name.strip(), (lower, upper)))
    return ranges


def _levels(text: str) -> tuple[str, list[str]]:
    name, equals, levels = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not a factor such as catalyst=Pd,Ni")
    return name.strip(), _names(levels)
