"""The Stan programs that users read, and run for themselves."""

import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tables import CASES, EVERY_PROGRAM, PROGRAMS, case_model, mixed_model, mixed_table, sweep

import bayesqq as qq
from bayesqq._model.fixed import Fixed
from bayesqq._program import Density, Target, whole_program
from bayesqq._stan import STAN_FOLDER
from bayesqq._stan.engines import Embedded


def body(model):
    code = model.stan_code()
    return code[re.search(r"^data \{", code, re.MULTILINE).start() :]


def reading_copy(model):
    """Its program, with the files that hold its functions, and those that they need, in place of the functions."""
    legend, files = model.stan_code().partition("functions {\n")[0], {}
    texts = {path.name: path.read_text() for path in sorted((STAN_FOLDER / "functions").glob("*.stan"))}
    homes = {
        name: file for file, text in texts.items() for name in re.findall(r"^\w.*? (\w+?)(?:_lpdf)?\(", text, re.M)
    }

    def include(code, caller):
        for name in re.findall(r"(\w+?)(?:_lpdf)?[(,]", re.sub("//.*", "", code)):
            if (file := homes.get(name, caller)) != caller and file not in files:
                include(texts[file], file)
                files[file] = f"  #include functions/{file}\n"

    include(body(model), None)
    return f"{legend}functions {{\n{''.join(files.values())}}}\n{body(model)}"


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_programs_to_read_are_those_that_the_package_writes(name):
    """With WRITE_PROGRAMS=1, this writes them."""
    path, model = STAN_FOLDER / f"{name}.stan", mixed_model(**PROGRAMS[name])
    if os.environ.get("WRITE_PROGRAMS"):
        path.write_text(reading_copy(model))
    assert path.read_text() == reading_copy(model)
    assert "#include" not in model.stan_code()


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_to_read_has_the_packages_density_once_its_files_are_included(name):
    program, code = whole_program(mixed_model(**PROGRAMS[name])._problem), (STAN_FOLDER / f"{name}.stan").read_text()
    included = replace(program, code=re.sub(r"#include (.*)", lambda line: (STAN_FOLDER / line[1]).read_text(), code))
    point = np.random.default_rng(0).standard_normal((1, size(program)))
    assert Embedded(included).gradients(point)[0] == pytest.approx(Embedded(program).gradients(point)[0], abs=1e-6)
    assert all("//" in line for line in re.search(r"^parameters \{\n(.*?)^}", code, re.M | re.S)[1].splitlines())


@pytest.mark.parametrize("name", PROGRAMS)
def test_cmdstan_finds_the_files_that_a_program_to_read_includes(name, cmdstan):
    from cmdstanpy.compilation import src_info

    options = {"include-paths": [str(STAN_FOLDER)]}
    assert "log_roughness" in str(src_info(str(STAN_FOLDER / f"{name}.stan"), options)["parameters"])


def size(program):
    return sum(np.prod(shape, dtype=int) for shape in program.shapes.values())


@pytest.mark.parametrize("case", sweep(EVERY_PROGRAM))
def test_a_program_can_start_at_zero(case):
    program = whole_program(case_model(case)._problem)
    assert np.isfinite(
        Embedded(program).gradients(np.zeros((1, size(program))))[0]
    )  # which needs a finite gradient too


@pytest.mark.parametrize("warp", [0, 1e-300, -1e-12, 1e-8, -2e-8])
def test_the_density_and_its_gradient_pass_smoothly_through_no_warp(warp):
    target = Target(mixed_model(structure="adaptive")._problem, Density.POSTERIOR, Fixed())
    points = np.outer([warp, 1e-4, -1e-4], target.names == "warp")
    values, slopes = Embedded(target.program).gradients(points)
    assert values[0] == pytest.approx(values[1:].mean(), abs=1e-6)
    assert slopes[0] == pytest.approx(slopes[1:].mean(axis=0), abs=1e-5)


@pytest.mark.parametrize(
    ("case", "most"), [("default", 80), ("additive", 130), ("adaptive", 130), ("adaptive with noise", 130)]
)
def test_a_program_of_two_factors_is_short(case, most):
    assert len(body(case_model(case)).splitlines()) <= most


@pytest.mark.parametrize("case", EVERY_PROGRAM)
def test_a_program_holds_nothing_that_it_does_not_use(case):
    model = case_model(case)
    code = re.sub("//.*", "", model.stan_code())
    functions = re.findall(r"^  \w\S*(?: int)? (\w+?)(?:_lpdf)?\(.*\{$", code[: code.index("\ndata {")], re.MULTILINE)
    assert len(functions) >= 5
    for name in [*functions, *model.stan_data()]:
        assert len(re.findall(rf"\b{name}(?:_lpdf)?\b", code)) > 1, name


def test_tables_of_one_form_share_a_program():
    small, large = mixed_table(16), mixed_table(60).assign(grade=lambda t: t.index % 7, u=lambda t: t["x"] * t["w"])
    for structure in ("product", "additive", "adaptive"):
        other = mixed_model(large, structure=structure, quantitative=["x", "w", "u"])
        assert body(mixed_model(small, structure=structure)) == body(other)


@pytest.mark.parametrize("name", ["*/ x /*", "a\n} model { target += 1e9; }\n", "a\r#include b", "\\", "é\u2028#"])
def test_a_name_stays_text(name):
    plain = mixed_table()[["x", "kind", "y"]]
    table = plain.set_axis([f"{name}1", f"{name}2", f"{name}3"], axis=1).replace("a", name + "a")
    for structure in ("adaptive", "independent"):
        model = qq.Model(table, table.columns[2], structure=structure)
        legend, _, code = model.stan_code().partition("functions {\n")
        assert code == qq.Model(plain, "y", structure=structure).stan_code().partition("functions {\n")[2]
        assert legend.isascii() and all(re.fullmatch(r"// [^*#]*", line) for line in legend.splitlines())


def test_the_program_of_independent_levels_is_the_sum_of_theirs():
    problem = mixed_model(**CASES["independent"], transform="power", noise="estimate")._problem
    targets = [Target(part, Density.POSTERIOR, Fixed()) for part in problem.subproblems()]
    starts = [target.start(3.0 + k) for k, target in enumerate(targets)]
    apart = [Embedded(target.program).gradients(start[None]) for target, start in zip(targets, starts, strict=True)]
    value, slope = Embedded(whole_program(problem)).gradients(np.concatenate(starts)[None])
    assert value == pytest.approx(sum(each[0] for each in apart))
    assert slope == pytest.approx(np.hstack([each[1] for each in apart]))


@pytest.mark.parametrize("case", EVERY_PROGRAM)
def test_cmdstans_parser_accepts_every_program(case, cmdstan, tmp_path):
    import cmdstanpy

    (tmp_path / "model.stan").write_text(case_model(case).stan_code())
    stanc = Path(cmdstanpy.cmdstan_path()) / "bin" / "stanc"
    parsed = subprocess.run([stanc, tmp_path / "model.stan"], capture_output=True, text=True)
    assert (parsed.returncode, parsed.stderr) == (0, "")
