"""The Stan programs that users read, and run for themselves."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from tables import CASES, EVERY_PROGRAM, PROGRAMS, mixed_model, mixed_table

import bayesqq as qq
from bayesqq._engines import Embedded
from bayesqq._program import Density, Fixed, Target, whole_program
from bayesqq._stan import STAN_FOLDER


def body(model):
    code = model.stan_code()
    return code[re.search(r"^data \{", code, re.MULTILINE).start() :]


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_programs_to_read_are_those_that_the_package_writes(name):
    """With WRITE_PROGRAMS=1, this writes them."""
    path, code = STAN_FOLDER / f"{name}.stan", mixed_model(**PROGRAMS[name]).stan_code()
    if os.environ.get("WRITE_PROGRAMS"):
        path.write_text(code)
    assert path.read_text() == code


@pytest.mark.parametrize(
    ("case", "most"), [("default", 80), ("additive", 130), ("adaptive", 130), ("adaptive with noise", 130)]
)
def test_a_program_of_two_factors_is_short(case, most):
    assert len(body(mixed_model(**CASES[case])).splitlines()) <= most


@pytest.mark.parametrize("case", EVERY_PROGRAM)
def test_a_program_holds_nothing_that_it_does_not_use(case):
    model = mixed_model(**EVERY_PROGRAM[case])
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
    targets = [Target(part, Density.POSTERIOR, Fixed()) for part in problem.parts()]
    starts = [target.start(3.0 + k) for k, target in enumerate(targets)]
    apart = [Embedded(target.program).gradients(start[None]) for target, start in zip(targets, starts, strict=True)]
    value, slope = Embedded(whole_program(problem)).gradients(np.concatenate(starts)[None])
    assert value == pytest.approx(sum(each[0] for each in apart))
    assert slope == pytest.approx(np.hstack([each[1] for each in apart]))


@pytest.mark.parametrize("case", EVERY_PROGRAM)
def test_cmdstans_parser_accepts_every_program(case, cmdstan, tmp_path):
    import cmdstanpy

    (tmp_path / "model.stan").write_text(mixed_model(**EVERY_PROGRAM[case]).stan_code())
    stanc = Path(cmdstanpy.cmdstan_path()) / "bin" / "stanc"
    parsed = subprocess.run([stanc, tmp_path / "model.stan"], capture_output=True, text=True)
    assert (parsed.returncode, parsed.stderr) == (0, "")
