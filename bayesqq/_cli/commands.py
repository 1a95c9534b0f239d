"""What each command does."""

import io
import json
import re
import sys
import warnings
from argparse import Namespace
from collections import Counter
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesqq as qq
from bayesqq import _checks as checks
from bayesqq._api.calibrate import emulator_model
from bayesqq._api.one_call import model_of
from bayesqq._cli.arguments import model_defaults, split_names
from bayesqq._cli.campaign import Sheet, unfinished
from bayesqq._cli.laws import law_of
from bayesqq._errors import EngineError, InputError, quiet, warn, warn_of_idle
from bayesqq._stan.engines import ENGINES, choose_engine
from bayesqq._table import (
    NETCDF_SIGNATURE,
    Runs,
    Schema,
    as_path,
    check_is_no_fit,
    check_is_no_table,
    check_writable,
    is_same_file,
    numbers_or_gaps,
    to_csv,
    write_file,
)

_SAMPLER_OPTIONS = ("chains", "draws", "warmup", "budget", "target_accept", "n_jobs")
_PAPERS_FITS = {"MLE": "mle", "MAP": "map", "NUTS": "sample"}
_PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def demo(arguments: Namespace) -> None:
    _check_picture(arguments.out)
    example = qq.examples.zhou_cosines(seed=arguments.seed)
    print(example.description, end="\n\n", flush=True)
    fitted, model = qq.fit(example.train, "y", seed=arguments.seed), example.model()
    print("qq.fit", fitted, sep="\n", end="\n\n", flush=True)
    papers = {name: getattr(model, method)(arguments.seed) for name, method in _PAPERS_FITS.items()}
    print("The papers' model", papers["NUTS"], _summary(papers["NUTS"]), sep="\n", end="\n\n")
    scores = pd.DataFrame({name: each.score(example.test) for name, each in ({"qq.fit": fitted} | papers).items()})
    print(f"On {len(example.test)} new points, with the coverage of 95% intervals:")
    print(scores.T[["rmse", "coverage", "crps"]].to_string(float_format="{:.3g}".format), end="\n\n")
    _save_picture(qq.plots.prediction(fitted), arguments.out)
    print(f"Wrote {arguments.out}")


def analyze(arguments: Namespace) -> None:
    out = _output(arguments.out or Path(arguments.table).stem + ".nc", arguments.table, holds="fit")
    page = _output(arguments.report or str(Path(out).with_suffix(".html")), arguments.table, out, holds="text")
    fitted = _fitted(arguments)
    fitted.save(out)
    print(fitted, flush=True)
    fitted.report(page, maximize=arguments.maximize, objectives=arguments.objectives)
    print(f"\nWrote {out} and {page}")


def fit(arguments: Namespace) -> None:
    out = _output(arguments.out or Path(arguments.table).stem + ".nc", arguments.table, holds="fit")
    fitted = _fitted(arguments)
    fitted.save(out)
    print(fitted, _summary(fitted), f"Wrote {out}", sep="\n\n")


def stan(arguments: Namespace) -> None:
    program = _output(arguments.out or Path(arguments.table).stem + ".stan", arguments.table, holds="text")
    data = _output(str(Path(program).with_suffix(".json")), arguments.table, program, holds="text")
    model = _model(arguments)
    texts = {program: model.stan_code(), data: json.dumps(model.stan_data(), default=lambda array: array.tolist())}
    for path, text in texts.items():
        write_file(path, text.encode())
    print(f"Wrote {program} and {data}")


def predict(arguments: Namespace) -> None:
    out = arguments.out and _output(arguments.out, arguments.fit, arguments.new)
    fitted = _loaded(arguments.fit, out, may_be_tuned=not arguments.gradient)
    problem = getattr(fitted, "emulator", fitted)._problem
    table = problem.schema.read(arguments.new, arguments.sheet)
    predicted = fitted.predict(table, arguments.level, arguments.noise)
    if arguments.gradient:
        with quiet():  # the prediction has warned of these rows
            slopes = fitted.gradient(table).add_prefix("gradient_")
        predicted = pd.concat([predicted.reset_index(drop=True), slopes.reset_index(drop=True)], axis=1)
    table = (problem.runs.curves or problem.schema).stack(table)
    table = table.rename(columns={name: f"{name}_given" for name in predicted})
    _write_csv(pd.concat([table.reset_index(drop=True), predicted.reset_index(drop=True)], axis=1), out)


def export(arguments: Namespace) -> None:
    out = _output(arguments.out or str(Path(arguments.fit).with_suffix(".onnx")), arguments.fit, holds="text")
    _loaded(arguments.fit).export(out, response=arguments.response)
    print(f"Wrote {out}")


def report(arguments: Namespace) -> None:
    fitted = _loaded(arguments.fit)
    out = _output(arguments.out or str(Path(arguments.fit).with_suffix(".html")), arguments.fit)
    fitted.report(out, maximize=arguments.maximize, objectives=arguments.objectives)
    print(f"Wrote {out}")


def summary(arguments: Namespace) -> None:
    out = arguments.out and _output(arguments.out, arguments.fit)
    fitted = _loaded(arguments.fit, out, may_be_tuned=True)
    table = fitted.summary(arguments.level)
    if isinstance(fitted, qq.Fit) and fitted.method in ("mle", "map"):
        with suppress(EngineError, InputError):  # there is no engine here, or the fit is too large
            table = fitted.standard_errors()
    print(fitted, *filter(None, [table.attrs.get("note")]), sep="\n", file=sys.stderr)
    _write_csv(table.reset_index(), out)


def compare(arguments: Namespace) -> None:
    out = arguments.out and _output(arguments.out, *arguments.fits, *filter(None, [arguments.test]))
    fits = {path: _loaded(path, out) for path in arguments.fits}
    options = {name: getattr(arguments, name) for name in ("folds", "groups", "level", "seed")}
    found = qq.compare(fits, arguments.test, **options)
    print(*found.notes, sep="\n", file=sys.stderr)
    _write_csv(found.scores.reset_index(names="fit"), out)


def propagate(arguments: Namespace) -> None:
    out = arguments.out and _output(arguments.out, *filter(None, [arguments.fit, arguments.samples]))
    if arguments.plot:
        _check_picture(arguments.plot)
    fitted = _loaded(arguments.fit, out)
    if (inputs := _inputs(fitted, arguments)) is None:
        raise InputError("Say how each column varies, as in --input 'load=norm(100,10)', or give --samples.")
    options = {name: getattr(arguments, name) for name in ("response", "level", "seed")}
    spread = fitted.propagate(inputs, samples=arguments.count, **options)
    # Excel would read "5%" alone as a number.
    table = spread.summary().rename(lambda name: f"{name} quantile" if name.endswith("%") else name)
    ends = {name: x for name in ("above", "below") if (x := getattr(arguments, name)) is not None}
    if ends:
        table.loc["chance " + " and ".join(f"{name} {x:g}" for name, x in ends.items())] = spread.probability(**ends)
    print(spread._heading, file=sys.stderr)
    if arguments.plot:
        _save_picture(qq.plots.distribution(spread, limit=next(iter(ends.values()), None)), arguments.plot)
    _write_csv(table.reset_index(names="statistic"), out)


def calibrate(arguments: Namespace) -> None:
    out = _output(arguments.out or Path(arguments.field).stem + ".nc", arguments.table, arguments.field, holds="fit")
    if arguments.plot:
        _check_picture(arguments.plot)
    options = {name: x for name, x in _model_options(arguments).items() if (name, x) != ("approximation", "auto")}
    response = _response(arguments)
    with quiet():  # only to learn which columns are factors
        schema = emulator_model(arguments.table, response, options)[0]._problem.schema
    tuned = qq.calibrate(
        arguments.table,
        arguments.field,
        response,
        parameters=_laws("--parameter", arguments.parameter, schema),
        discrepancy=not arguments.no_discrepancy,
        noise_sd=arguments.field_sd,
        **{name: x for name in ("seed", *_SAMPLER_OPTIONS) if (x := getattr(arguments, name)) is not None},
        **options,
    )
    tuned.save(out)
    print(tuned, _summary(tuned), f"Wrote {out}", sep="\n\n")
    if arguments.plot:
        _save_picture(qq.plots.prior_posterior(tuned), arguments.plot)


def optimum(arguments: Namespace) -> None:
    out = arguments.out and _output(arguments.out, *filter(None, [arguments.fit, arguments.candidates]))
    fitted = _asked(arguments, out)
    best = fitted.optimum(**_search_options(fitted, arguments))
    table = best.prediction.reset_index().assign(
        goal=f"{best.direction} of {best.response}", probability_feasible=best.probability_feasible
    )
    _write_csv(pd.concat([pd.DataFrame([best.setting] * len(table)), table], axis=1), out)


def suggest(arguments: Namespace) -> None:
    out = arguments.out and _output(
        arguments.out, *filter(None, [arguments.fit, arguments.candidates, arguments.pending])
    )
    if arguments.curve and arguments.append:
        raise InputError("--append is not for a curve. Write the next runs with --out, and add them to the table.")
    sheet = Sheet(arguments.fit, split_names(arguments.response or "")) if arguments.append else None
    # Rows with no response are under way.
    is_waiting = arguments.missing == "error" and not _is_fit(arguments.fit) and not arguments.curve
    if is_waiting:
        names = "|".join(re.escape(repr(name)) for name in split_names(arguments.response or ""))
        warnings.filterwarnings("ignore", rf"Dropped .* rows, .* in (({names})(, )?)+:")
    fitted = _asked(arguments, out, **({"missing": "drop"} if is_waiting else {}))
    schema = fitted._problem.schema
    pending = [schema.read(arguments.pending)] if arguments.pending else []
    if is_waiting and len(waiting := unfinished(arguments.fit, schema, arguments.sheet)):
        warn(f"{_empty_rows(len(waiting))} taken to be under way. For failures, use --missing failed.")
        pending.append(waiting)
    if sheet and (failed := fitted._problem.runs.has_failed.sum()):
        warn(f"{_empty_rows(failed)} taken to have failed. Move any that are under way to --pending.")
    implied = {
        "pareto": arguments.objectives,
        "boundary": arguments.threshold is not None,
        "improvement": arguments.maximize is not None or arguments.target is not None,
    }
    runs = fitted.suggest(
        arguments.runs,
        criterion=arguments.criterion or next((name for name, flag in implied.items() if flag), "variance"),
        threshold=arguments.threshold,
        objectives=arguments.objectives,
        pending=pending[0] if len(pending) == 1 else pd.concat(pending, ignore_index=True) if pending else None,
        details=True,
        **_search_options(fitted, arguments),
    )
    if sheet:
        sheet.append(runs, schema)
        print(f"Added {len(runs)} run{'s' * (len(runs) > 1)} to {arguments.fit}", file=sys.stderr)
    _write_csv(runs, out)


def explore(arguments: Namespace) -> None:
    profiler = _loaded(arguments.fit).explore(port=arguments.port, browser=not arguments.no_browser)
    print(f"The profiler is at {profiler.url} until you press Ctrl-C.", flush=True)
    profiler.wait()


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
        region=_region(arguments, False),
        **{name: getattr(arguments, name) for name in ("runs", "design", "criterion", "response", "integer", "seed")},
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


def _is_fit(path: str) -> bool:
    """Or else a table."""
    with suppress(OSError), as_path(path).open("rb") as stream:
        return NETCDF_SIGNATURE.startswith(stream.read(len(NETCDF_SIGNATURE)))
    return True


def _asked(arguments: Namespace, out: str | None, **changes: Any) -> Any:
    """The fit that `optimum` or `suggest` is asked of."""
    if _is_fit(arguments.fit):
        for name in (name for name, default in model_defaults().items() if getattr(arguments, name) != default):
            raise InputError(
                f"--{name.replace('_', '-')} is for a table. A saved fit has its own: give it to `analyze`."
            )
        return _loaded(arguments.fit, out)
    responses = [] if arguments.curve else split_names(arguments.response or "")  # a curve's is a position
    if responses:
        arguments.response = responses[0]
    elif not arguments.curve:
        raise InputError(f"{arguments.fit} is not a saved bayesqq fit. If it is a table of runs, give --response.")
    options = vars(arguments) | {"table": arguments.fit, "response": responses} | changes
    return _model(Namespace(**options))._fit_by("quick", arguments.seed)


def _region(arguments: Namespace, finds: bool) -> Any:
    values, applies = _by_name("--values", arguments.values), dict[str, Any]()
    for name, (factor, levels) in arguments.applies or []:
        applies.setdefault(name, {})[factor] = levels
    try:
        values = {name: list(map(float, steps)) for name, steps in values.items()}
    except ValueError:
        raise InputError("--values needs numbers, such as conc=0.1,0.25,0.5.") from None
    if not (arguments.rule or values or applies or finds):
        return None
    return qq.Region(arguments.rule or [], values, applies, find=not getattr(arguments, "no_find", True))


def _model(arguments: Namespace) -> Any:
    """`fit` and `stan` keep the papers' joint model of several responses, as `qq.Model` does."""
    if arguments.command in ("fit", "stan") and not arguments.curve:
        return qq.Model(arguments.table, _response(arguments), **_model_options(arguments))
    return model_of(arguments.table, _response(arguments), _model_options(arguments))


def _response(arguments: Namespace) -> Any:
    if bool(arguments.response) == bool(arguments.curve):
        raise InputError("Give either --response, for a column or several, or --curve, for a pattern such as 'y_*'.")
    return arguments.response or qq.Curve(arguments.curve)


def _model_options(arguments: Namespace) -> dict[str, Any]:
    as_given = (
        "qualitative",
        "quantitative",
        "structure",
        "kernel",
        "mean",
        "limits",
        "normalize",
        "approximation",
        "missing",
    )
    priors = {"length_scale": arguments.length_scale, "noise_sd": arguments.noise_sd}
    is_automatic = arguments.command not in ("fit", "stan")
    return dict(
        correlation=_one_or_by_name(arguments.correlation),
        transform=_one_or_by_name(arguments.transform),
        noise=_noise(arguments.noise),
        log=_log(arguments.log or ["auto" if is_automatic else "none"]),
        region=_region(arguments, is_automatic),
        engine=getattr(arguments, "engine", "auto"),
        priors=qq.Priors(**priors) if any(priors.values()) else None,
        ignore=arguments.ignore,
        order=_by_name("--order", arguments.order),
        sheet=arguments.sheet,
        bounds=_by_name("--bounds", arguments.bounds),
        jitter="auto" if arguments.jitter is None else arguments.jitter,
        **{name: getattr(arguments, name) for name in as_given},
    )


def _one_or_by_name(text: str) -> str | dict[str, str]:
    pairs = [item.rpartition("=") for item in text.split(",")]
    return {name.strip(): word for name, _, word in pairs} if "=" in text else text


def _log(names: list[str]) -> Any:
    return {"auto": "auto", "none": []}.get(",".join(names).casefold(), names)


def _noise(text: str) -> Any:
    kind, _, column = text.partition(":")
    if kind == "known" and column:
        return qq.KnownNoise(column.split(","))
    if kind == "estimate" and column:
        return qq.EstimatedNoise(by=column.split(","))
    return qq.Replicates(replication=column) if kind == "replication" and column else text


def _empty_rows(count: int) -> str:
    return "1 row with no response is" if count == 1 else f"{count} rows with no response are"


def _fitted(arguments: Namespace) -> Any:
    sampling = {name: value for name in _SAMPLER_OPTIONS if (value := getattr(arguments, name)) is not None}
    flags = {name: "--" + name.removeprefix("n_").replace("_", "-") for name in sampling}
    if arguments.method in ("map", "mle") and (given := [flag for name, flag in flags.items() if name != "n_jobs"]):
        raise InputError(f"{given[0]} is for sampling. Leave it out with --method {arguments.method}.")
    if arguments.method in ("quick", "laplace"):
        idle = [flag for name, flag in flags.items() if name != "draws"]
        warn_of_idle(idle, f"with --method {arguments.method}, since only --method nuts runs chains")
        sampling = {"draws": arguments.draws}
    model = _model(arguments)
    if arguments.search:
        table, model = qq.search(model, seed=arguments.seed)
        print(table.to_string(float_format="{:.1f}".format), end="\n\n", flush=True)
    return model._fit_by(arguments.method, arguments.seed, **sampling)


def _search_options(fitted: Any, arguments: Namespace) -> dict[str, Any]:
    within = _by_name("--within", arguments.within)
    for name in within.keys() & {column.name for column in fitted._problem.schema.inputs}:
        try:
            ends = [float(end) for end in ",".join(within[name]).split(":")]
        except ValueError:
            raise InputError(f"--within needs a value or a range of {name!r}, such as {name}=1:5.") from None
        within[name] = ends[0] if len(ends) == 1 else ends
    as_given = ("response", "constraints", "probability", "integer", "level", "seed", "target", "candidates")
    return {"within": within, "maximize": bool(arguments.maximize), "inputs": _inputs(fitted, arguments)} | {
        name: getattr(arguments, name) for name in as_given
    }


def _inputs(fitted: Any, arguments: Namespace) -> Any:
    if arguments.input and arguments.samples:
        raise InputError("--input and --samples both say how the columns vary. Leave one out.")
    return _laws("--input", arguments.input, fitted._problem.schema) if arguments.input else arguments.samples


def _laws(option: str, pairs: list[tuple[str, str]], schema: Schema) -> dict[str, Any]:
    texts, factors = checks.mapping(option, _by_name(option, pairs), schema.names), schema.names[len(schema.inputs) :]
    return {name: law_of(f"{option} {name}", text, name in factors) for name, text in texts.items()}


def _summary(fitted: Any) -> str:
    return str(fitted.summary().to_string(float_format="{:.4g}".format, max_rows=60))


def _by_name(option: str, pairs: list[tuple[str, Any]] | None) -> dict[str, Any]:
    for name, times in Counter(name for name, _ in pairs or []).items():
        if times > 1:
            raise InputError(f"{option} names {name!r} {times} times. Name it once.")
    return dict(pairs or [])


def _output(path: str, *inputs: str, holds: str = "table") -> str:
    """A path that can be written, and that is none of the command's own inputs. It `holds` a table, a fit or text."""
    if any(is_same_file(path, source) for source in inputs):
        raise InputError(f"--out {path} would overwrite an input of this command. Choose another path.")
    if holds != "table":
        check_is_no_table(path)
    if holds != "fit":
        check_is_no_fit(path)
    check_writable(path)
    return path


def _loaded(path: str, out: str | None = None, *, may_be_tuned: bool = False) -> Any:
    """A saved fit, unless the CSV `out` would take the place of its runs."""
    fitted = qq.load(path)
    if not may_be_tuned and not isinstance(fitted, qq.Fit):
        raise InputError(f"{path} is a calibration, which only `summary` and a plain `predict` take. Give a fit.")
    if out and as_path(out).is_file() and _holds(out, getattr(fitted, "emulator", fitted)._problem.runs):
        raise InputError(f"--out {out} would overwrite the table that was fitted. Choose another path.")
    return fitted


@quiet()
def _holds(path: str, runs: Runs) -> bool:
    """Whether a file has these runs' responses, and is not just an earlier prediction of them."""
    name = runs.schema.responses[0]
    try:
        table = runs.schema.read(path)
        seen = numbers_or_gaps(table, name, "response")
        return "lower" not in table and bool(np.isin(runs.table[name].dropna(), seen).all())
    except InputError:
        return False


def _write_csv(table: pd.DataFrame, path: str | None) -> None:
    text = to_csv(table)
    if not path:
        print(text.removesuffix("\n"))  # unbuffered output hides a short write, but then fails on the last newline
        return
    write_file(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))  # Excel needs the mark for other scripts


def _check_picture(path: str) -> None:
    if Path(path).suffix[1:].lower() not in _PICTURE_FORMATS:
        raise InputError(f"Cannot write a plot to {path}. End its name with one of {', '.join(_PICTURE_FORMATS)}.")
    check_writable(path)


def _save_picture(axes: Any, path: str) -> None:
    picture = io.BytesIO()
    np.ravel(axes)[0].figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=130)
    write_file(path, picture.getvalue())
