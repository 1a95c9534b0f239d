"""One density of one problem: its Stan program, its starting points, and the meaning of Stan's output."""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property, partial

import numpy as np

from bayesqq._model.components.component import columns
from bayesqq._model.components.product import Product
from bayesqq._model.domain import Guess
from bayesqq._model.draws import Draws
from bayesqq._model.fixed import Fixed
from bayesqq._model.levels import Form, Given
from bayesqq._model.levels.form import FOR_MODE
from bayesqq._model.noise.known import Known
from bayesqq._model.priors import LogNormal, by_name
from bayesqq._model.problem import Problem
from bayesqq._model.transforms import TRANSFORMS
from bayesqq._model.trend_basis import TrendBasis
from bayesqq._program import kriging
from bayesqq._program.points import all_pairs, cross_array, points
from bayesqq._program.response import response
from bayesqq._program.vecchia import Blocks, block_likelihood
from bayesqq._stan import Fragment, Program
from bayesqq._types import Floats, Ints

_USE_PRIORS = "int<lower=0, upper=1> use_priors; // 0 leaves the likelihood, whose maximum is the MLE"


class Density(Enum):
    LIKELIHOOD = auto()
    MODE = auto()  # whose maximum is the MAP fit
    POSTERIOR = auto()
    PRIOR = auto()

    @classmethod
    def of_point_fit(cls, method: str, problem: Problem) -> "Density":
        """Under flat priors, the MAP fit is the MLE."""
        return cls.MODE if method == "map" and problem.specification.priors else cls.LIKELIHOOD


class Target:
    """A point is one vector, `raw`. The first three densities share one program, and differ in its data."""

    def __init__(self, problem: Problem, density: Density, fixed: Fixed, blocks: Blocks | None = None) -> None:
        self.blocks = blocks or (Blocks.of(problem) if problem.is_approximate and density != Density.PRIOR else None)
        self.problem, self.density, self.fixed = problem, density, fixed
        self.forms = [
            Given(fixed.correlation[k]) if k in fixed.correlation else term.form for k, term in enumerate(problem.terms)
        ]
        if density == Density.LIKELIHOOD:
            self.forms = [form.without_prior() for form in self.forms]
        self.basis = TrendBasis(problem)
        self.variance_prior = kriging.variance_prior(problem, self.basis)
        self.noise, scatter = problem.noise, problem.scatter  # as Stan sees them
        if (known := self._held_noise()) is not None:
            self.noise, scatter = Known(problem.noise.by, ()), replace(scatter, known=known)
        self.scatter = scatter.scaled(np.array(self.basis.scale))
        has_scale = self.noise.has_own_scale or any(component.has_own_scale for component in problem.components)
        self.scatter = replace(self.scatter, priors=self._noise_priors())
        self.explicit_variance = has_scale or bool(fixed.variance or self.blocks or self.scatter.priors)

        self.fragment = self._fragment(Guess())
        sizes = {name: start.size for name, start in self.fragment.starts.items()}
        self.names = np.repeat(list(sizes), list(sizes.values()))  # of each entry's parameter
        self.labels = [label for name in sizes for label in self.fragment.labels[name]]
        self.factor, self.held = np.full(len(self.names), -1), np.full(len(self.names), np.nan)
        for k, (term, form) in enumerate(zip(problem.terms, self.forms, strict=True)):
            self.factor[np.isin(self.names, list(form.fragment(len(term.cells), 0.5).numbered(k + 1).starts))] = k
            if density in (Density.LIKELIHOOD, Density.MODE):
                for name, value in form.held().items():
                    self.held[self.names == name.replace("#", str(k + 1))] = value
        self.free = np.isnan(self.held)

    @cached_property
    def program(self) -> Program:
        return Program.of(self.fragment)

    @cached_property
    def cost(self) -> float:
        """The nominal seconds of one gradient. Budgets use it in place of a clock, so that seeds reproduce."""
        n, sites = (1, 1) if self.density == Density.PRIOR else (len(self.problem.y), self.problem.sites)
        inputs, structure = len(self.problem.schema.inputs), self.problem.structure
        width = (1 + len(structure.components)) / 2 * (1 + inputs / 8) + inputs * structure.kernels_per_input
        if self.blocks:
            return 2.2e-8 * self.blocks.pairs * (2 + width)
        algebra = 6e-11 * n**3 if sites == n else 1e-9 * (sites**3 + (n // sites) ** 3)
        return 4e-5 + 2e-7 * len(self.names) + algebra + 1.1e-8 * sites**2 * width

    def start(self, *guess: float) -> Floats:
        """The point nearest to a `Guess`."""
        return self.hold(np.concatenate([start.ravel() for start in self._fragment(Guess(*guess)).starts.values()]))

    def named(self, raw: Floats) -> dict[str, Floats]:
        return {name: raw[self.names == name] for name in self.fragment.starts}

    def start_from(self, point: Mapping[str, Floats]) -> Floats:
        """From a `named` point of a like target, with the parameters that the two share."""
        start = self.start()
        for name, values in point.items():
            if np.sum(self.names == name) == len(values):
                start[self.names == name] = values
        return self.hold(start)

    def on(self, points: Ints, *, is_approximate: bool = False) -> "Target | None":
        """This target on some of its points, if they determine the trend and show every group's noise."""
        subset = self.problem.subset(points, is_approximate=is_approximate)
        is_whole = np.linalg.matrix_rank(subset.regressors) == self.basis.size < len(points) - 1
        has_groups = set(subset.scatter.group) == set(self.problem.scatter.group)
        return Target(subset, self.density, self.fixed) if is_whole and has_groups else None

    def with_forms(self, forms: Mapping[int, Form]) -> "Target":
        """As `Problem.with_forms`."""
        if not forms and not self.problem.specification.open_terms:
            return self
        return Target(self.problem.with_forms(forms), self.density, self.fixed, self.blocks)

    def hold(self, raw: Floats) -> Floats:
        return np.where(self.free, raw, self.held)

    def draws(self, output: dict[str, Floats], rng: np.random.Generator | None = None) -> Draws:
        """Stan's output as parameters. What Stan integrated out is drawn with `rng`, or else set to its mode."""
        problem, count = self.problem, len(next(iter(output.values())))
        output, transform = self._without_runs(count) | output, problem.transform
        if self.explicit_variance:
            variance = output["process_variance"]
        else:
            variance = output["squares"] / (output["dof"] if rng is None else rng.chisquare(output["dof"]))
        if self.blocks:
            coefficients = columns(output, "coefficients")
        else:
            coefficients = self.basis.coefficients(output["gls"][:, 1:], np.sqrt(variance), rng)
        unit, arrays = self.basis.scale**2 * variance, problem.structure.draws(problem.domain, output)
        arrays |= {name: unit[:, 0] * share for name, share in arrays.items() if name.startswith("variance")}
        arrays |= {f"correlation_{k}": _matrices(output[f"correlation_{k}"]) for k in range(1, len(self.forms) + 1)}
        if problem.specification.nugget:
            arrays["nugget_variance"] = unit * output["nugget"]
        has_shapes = any(TRANSFORMS[name].function for name in problem.specification.transforms)
        arrays["transform"] = np.tile(transform.shape[: None if has_shapes else 0], (count, 1))
        for cells, part in transform.parts() if problem.specification.learns_transform else ():
            arrays["transform"][:, cells] = output[f"transform_{part.name}"]
        arrays["noise_variance"] = self.basis.scale**2 * problem.noise.draws(output, variance, self.scatter)
        return Draws(arrays | {"beta": self.basis.beta(coefficients)})

    def _fragment(self, guess: Guess) -> Fragment:
        problem, covariance = self.problem, self._covariance(guess)
        switches = {_USE_PRIORS: int(self.density != Density.LIKELIHOOD)}
        switches |= {line: int(self.density == Density.MODE) for line in FOR_MODE if line in covariance.data}
        fragment = Fragment(data=switches | {"int n; // distinct points": len(problem.y)}) + covariance
        fragment += Fragment(data=switches)  # over the values that the forms gave them
        fragment += kriging.variance(self.variance_prior, self.explicit_variance) + response(problem, self.basis)
        ridge = self._ridge(guess)
        fragment += replace(ridge, generated="")
        if self.density == Density.PRIOR:
            fragment = replace(fragment, prepared="", covariance="", likelihood="")
        elif self.blocks:
            # Nothing that the likelihood computes is reported, so it all stands in the model block.
            fragment = Fragment(likelihood=fragment.covariance) + replace(fragment, covariance="")
            fragment += block_likelihood(problem, self.basis, self.noise)
            fragment += kriging.in_users_units(problem, self.basis, "process_variance", "coefficients")
            fragment += Fragment(generated=ridge.generated)
        else:
            fragment += kriging.likelihood(problem, self.basis, self.noise, self.explicit_variance)
            fragment += Fragment(generated=ridge.generated)
        fragment = fragment.holding(self._held_by_user)
        if any(start.size for start in fragment.starts.values()):
            return fragment
        spare = {"real spare; // since Stan needs a parameter to move": 0.0}
        return fragment + Fragment(parameters=spare, likelihood="spare ~ std_normal();", labels={"spare": ["nothing"]})

    def _covariance(self, guess: Guess) -> Fragment:
        """It defines `R`."""
        problem = self.problem
        if problem.sites < len(problem.y):
            return cross_array(problem, self.forms, guess)
        covariance = points(problem, self.forms, guess) + problem.structure.fragment(problem.domain, guess)
        pairs = self.blocks.fragment if self.blocks else partial(all_pairs, "n")
        return pairs(is_listed=covariance.mentions("pairs")) + covariance

    def _ridge(self, guess: Guess) -> Fragment:
        """It defines `ridge`, which is added to the diagonal of the correlation matrix."""
        problem, specification = self.problem, self.problem.specification
        jitter = Fragment(
            data={"real jitter;": specification.jitter}, covariance="vector[n] ridge = rep_vector(jitter, n);"
        )
        ridge = sum((component.ridge(problem.domain) for component in problem.components), jitter)
        if specification.nugget:
            ridge += specification.nugget.fragment(problem.cell, len(problem.trend.cells), guess)
        return ridge + self.noise.fragment(self.scatter, guess, y_moves=specification.learns_transform)

    def _noise_priors(self) -> dict[int, LogNormal]:
        """The user's on the standard deviation, as priors on each group's variance, on Stan's scale."""
        problem, first = self.problem, np.unique(self.problem.scatter.group, return_index=True)[1]
        given = by_name("Priors(noise_sd=...)", problem.domain.priors.noise_sd, list(problem.schema.responses), None)
        if not self.noise.is_estimated or not any(given) or self.density == Density.LIKELIHOOD:
            return {}
        units, response = problem.scaling.units(problem.points), problem.schema.response_of(problem.points)
        return {
            k: LogNormal(2 * (prior.mu - float(np.log(self.basis.scale * units[point]))), 2 * prior.sigma)
            for k, point in enumerate(first)
            if (prior := given[response[point]])
        }

    def _held_noise(self) -> Floats | None:
        problem, has_priors = self.problem, self.density != Density.LIKELIHOOD
        if self.fixed.noise_variance is not None:
            return np.full(len(problem.y), self.fixed.noise_variance)
        return problem.noise.held(problem.scatter, has_priors=has_priors, is_approximate=problem.is_approximate)

    @cached_property
    def _held_by_user(self) -> dict[str, Floats]:
        """By Stan's names, with NaN for the entries that move."""
        problem, held = self.problem, {}
        for component in (each for each in problem.components if isinstance(each, Product)):
            given = [self.fixed.roughness.get((component.name, k), np.nan) for k in range(len(problem.schema.inputs))]
            held[f"log_roughness{component.suffix}"] = np.log(given)
        if self.fixed.variance:
            variances = np.array([self.fixed.variance[component.name] for component in problem.components])
            held["log_variance"] = np.log(variances.sum() / self.basis.scale**2)
            held["log_odds"] = np.log(variances[:-1] / variances[-1])
        return held

    def _without_runs(self, count: int) -> dict[str, Floats]:
        """What the likelihood reports, when there is none."""
        prior = self.variance_prior
        values: dict[str, Floats | float] = {
            "gls": np.append(0, self.basis.proper_gram()),
            "dof": 2 * prior.shape,
            "squares": 2 * prior.scale,
        }
        return {name: np.tile(value, (count, 1)) for name, value in values.items()}


def _matrices(flat: Floats) -> Floats:
    m = round(np.sqrt(flat.shape[1]))
    matrices = flat.reshape(len(flat), m, m)
    return np.where(np.eye(m), 1.0, ((matrices + matrices.swapaxes(1, 2)) / 2).clip(-1, 1))
