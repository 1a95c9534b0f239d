"""What each command does."""

import sys
from argparse import Namespace
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesqq as qq
from bayesqq._engines import ENGINES, choose_engine
from bayesqq._errors import EngineError, InputError
from bayesqq._table import as_path, atomic_path, check_writable, to_csv

_SAMPLER_OPTIONS = ("chains", "draws", "warmup", "budget", "n_jobs")
_PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def demo(arguments: Namespace) -> None:
    _check_picture(arguments.out)
    example = qq.examples.zhou_cosines(seed=arguments.seed)
    print(example.description, end="\n\n", flush=True)
    fitted = example.model().sample(seed=arguments.seed)
    _print_fit(fitted)
    scores = fitted.score(example.test)
    print(
        f"\nOn {len(example.test)} new points the RMSE is {scores['rmse']:.3g}, "
        f"and {scores['coverage']:.0%} lie in their 95% intervals."
    )
    _save_picture(qq.plots.prediction(fitted), arguments.out)
    print(f"Wrote {arguments.out}")


def fit(arguments: Namespace) -> None:
    out = _output(arguments.out or Path(arguments.table).stem + ".nc", arguments.table)
    sampling = {name: value for name in _SAMPLER_OPTIONS if (value := getattr(arguments, name)) is not None}
    if sampling and arguments.method in ("map", "mle"):
        raise InputError(
            f"--{next(iter(sampling)).removeprefix('n_')} is for sampling. "
            f"Leave it out with --method {arguments.method}."
        )
    as_given = ("qualitative", "quantitative", "structure", "kernel", "mean", "normalize", "missing", "engine")
    kind, _, column = arguments.noise.partition(":")
    forms = [item.rpartition("=") for item in arguments.correlation.split(",")]
    model = qq.Model(
        arguments.table,
        arguments.response,
        correlation={name.strip(): form for name, _, form in forms}
        if "=" in arguments.correlation
        else arguments.correlation,
        noise=qq.KnownNoise(column.split(",")) if kind == "known" and column else arguments.noise,
        bounds=_by_name("--bounds", arguments.bounds),
        jitter="auto" if arguments.jitter is None else arguments.jitter,
        **{name: getattr(arguments, name) for name in as_given},
    )
    if arguments.search:
        table, model = qq.search(model, seed=arguments.seed)
        print(table.to_string(float_format="{:.1f}".format), end="\n\n", flush=True)
    if arguments.method in ("map", "mle"):
        fitted = getattr(model, arguments.method)(arguments.seed)
    else:
        fitted = model.sample(arguments.seed, method="nuts" if arguments.method == "sample" else "laplace", **sampling)
    fitted.save(out)
    _print_fit(fitted)
    print(f"\nWrote {out}")


def predict(arguments: Namespace) -> None:
    out = arguments.out and _output(arguments.out, arguments.fit, arguments.new)
    fitted = qq.load(arguments.fit)
    schema = fitted._design.schema
    table = schema.stack(schema.read(arguments.new))
    predicted = fitted.predict(table, arguments.level, arguments.noise)
    table = table.rename(columns={name: f"{name}_given" for name in predicted})
    _write_csv(pd.concat([table.reset_index(drop=True), predicted.reset_index(drop=True)], axis=1), out)


def report(arguments: Namespace) -> None:
    fitted = qq.load(arguments.fit)
    out = _output(arguments.out or str(Path(arguments.fit).with_suffix(".html")), arguments.fit)
    fitted.report(out)
    print(f"Wrote {out}")


def design(arguments: Namespace) -> None:
    out = arguments.out and _output(arguments.out)
    if out and Path(out).exists():
        raise InputError(f"{out} exists, and may hold results. Remove it, or choose another --out.")
    if arguments.plot:
        _check_picture(arguments.plot)
    sheet = qq.designs.run_sheet(
        _by_name("--quantitative", arguments.quantitative),
        _by_name("--qualitative", arguments.qualitative),
        optimize=not arguments.no_optimize,
        **{name: getattr(arguments, name) for name in ("runs", "design", "response", "integer", "seed")},
    )
    if arguments.plot:
        _save_picture(qq.plots.design(sheet), arguments.plot)
    _write_csv(sheet, out)


def doctor(_: Namespace) -> None:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("arviz", "cmdstanpy", "numpy", "pandas"))
    print(f"bayesqq {qq.__version__} on Python {sys.version.split()[0]}, with {versions}")
    example = qq.examples.qian()
    for name, kind in ENGINES.items():
        try:
            version = kind.version()
            example.model(engine=name).map(seed=1, starts=1)
        except (EngineError, InputError) as error:
            print(f"{name}: not usable. {error}", flush=True)
        else:
            print(f"{name}: works ({version}).", flush=True)
    print(f"engine='auto' uses {choose_engine('auto').name}.")


def _print_fit(fitted: Any) -> None:
    print(fitted, fitted.summary().to_string(float_format="{:.4g}".format, max_rows=60), sep="\n\n")


def _by_name(option: str, pairs: list[tuple[str, Any]] | None) -> dict[str, Any]:
    for name, times in Counter(name for name, _ in pairs or []).items():
        if times > 1:
            raise InputError(f"{option} names {name!r} {times} times. Name it once.")
    return dict(pairs or [])


def _output(path: str, *inputs: str) -> str:
    """A path that can be written, and that is none of the command's own inputs."""
    if any(as_path(path).resolve() == as_path(source).resolve() for source in inputs):
        raise InputError(f"--out {path} would overwrite an input of this command. Choose another path.")
    check_writable(path)
    return path


def _write_csv(table: pd.DataFrame, path: str | None) -> None:
    text = to_csv(table)
    if not path:
        sys.stdout.write(text)
        return
    with atomic_path(path) as scratch:  # Excel needs the byte-order mark to read other scripts
        scratch.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _check_picture(path: str) -> None:
    if Path(path).suffix[1:].lower() not in _PICTURE_FORMATS:
        raise InputError(f"Cannot write a plot to {path}. End its name with one of {', '.join(_PICTURE_FORMATS)}.")
    check_writable(path)


def _save_picture(axes: Any, path: str) -> None:
    with atomic_path(path) as scratch:
        np.ravel(axes)[0].figure.savefig(scratch, format=Path(path).suffix[1:].lower(), dpi=130)
