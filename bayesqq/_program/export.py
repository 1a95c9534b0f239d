"""A model's program, for its users to read and to run themselves."""

import json
from dataclasses import replace

from bayesqq._model.fixed import Fixed
from bayesqq._model.problem import Problem
from bayesqq._program.target import Density, Target
from bayesqq._stan import Fragment, Program


def whole_program(problem: Problem) -> Program:
    """That of the posterior, or under flat priors of the likelihood. Independent processes stand side by side."""
    density = Density.POSTERIOR if problem.specification.priors else Density.LIKELIHOOD
    fragments = [Target(each, density, Fixed()).fragment for each in problem.subproblems()]
    if problem.structure.is_separate:
        fragments = [each.suffixed(f"_{k + 1}", shared="use_priors") for k, each in enumerate(fragments)]
    program = Program.of(sum(fragments, Fragment()))
    return replace(program, code=_legend(problem) + program.code)


def _legend(problem: Problem) -> str:
    lines = [f"The {problem.structure.name} structure, for {_quoted(*problem.schema.responses)}."]
    lines.append(f"Its covariance is {problem.structure.formula}.")
    if problem.schema.inputs:
        lines.append(f"The inputs are {_quoted(*(column.name for column in problem.schema.inputs))}.")
    lines += [f"Factor {k + 1} is {_quoted(term.name)}." for k, term in enumerate(problem.terms)]
    if problem.structure.is_separate:
        lines += [f"Process {k + 1} is {_quoted(each.name)}." for k, each in enumerate(problem.components)]
    return "".join(f"// {line}\n" for line in lines)


def _quoted(*names: str) -> str:
    """On one line of ASCII, and without what starts or ends a comment or a directive."""
    return json.dumps(names)[1:-1].replace("*", r"\u002a").replace("#", r"\u0023")
