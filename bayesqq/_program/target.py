"""One density of one problem: its Stan program, its starting points, and the meaning of Stan's output."""

from dataclasses import replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from bayesqq._options.correlations import FOR_MODE, Given
from bayesqq._problem import Problem
from bayesqq._program import covariance, kriging
from bayesqq._program.adaptive import adaptive, adaptive_draws
from bayesqq._program.blocks import Blocks, block_likelihood
from bayesqq._program.covariance import Guess
from bayesqq._program.draws import Draws
from bayesqq._program.fixed import Fixed
from bayesqq._program.noise import nugget
from bayesqq._program.response import response
from bayesqq._program.trend_basis import TrendBasis
from bayesqq._stan import Part, Program
from bayesqq._types import Floats, Ints


class Density(Enum):
    LIKELIHOOD = auto()
    MODE = auto()  # whose maximum is the MAP fit
    POSTERIOR = auto()
    PRIOR = auto()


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
        self.variance_prior = kriging.variance_prior(problem, self.basis, density != Density.PRIOR)
        noise = problem.noise
        if fixed.noise_variance is not None:
            noise = replace(noise, kind="known", known=np.full(len(problem.y), fixed.noise_variance))
        elif noise.kind == "replicates" and (density == Density.LIKELIHOOD or noise.correlation is not None):
            noise = replace(noise, kind="known", known=noise.plugged_in())
        elif noise.kind == "replicates" and problem.is_approximate:  # a parameter for each point would be too many
            noise = replace(noise, kind="known", known=noise.shrunk())
        self.noise = noise.scaled(np.array(self.basis.scale))
        self.explicit_variance = noise.kind in ("known", "replicates") or bool(fixed.variance or self.blocks)

        self.part = self._part(Guess())
        sizes = {name: start.size for name, start in self.part.starts.items()}
        self.names = np.repeat(list(sizes), list(sizes.values()))  # of each entry's parameter
        self.labels = [label for name in sizes for label in self.part.labels[name]]
        self.factor, self.held = np.full(len(self.names), -1), np.full(len(self.names), np.nan)
        for k, (term, form) in enumerate(zip(problem.terms, self.forms, strict=True)):
            self.factor[np.isin(self.names, list(form.part(len(term.cells), 0.5).numbered(k + 1).starts))] = k
            if density in (Density.LIKELIHOOD, Density.MODE):
                for name, value in form.held().items():
                    self.held[self.names == name.replace("#", str(k + 1))] = value
        self.free = np.isnan(self.held)

    @cached_property
    def program(self) -> Program:
        return Program.of(self.part)

    @cached_property
    def cost(self) -> float:
        """The nominal seconds of one gradient. Budgets use it in place of a clock, so that seeds reproduce."""
        n, sites = (1, 1) if self.density == Density.PRIOR else (len(self.problem.y), self.problem.sites)
        inputs = len(self.problem.schema.inputs)
        width = (1 + len(self.problem.components)) / 2 * (1 + inputs / 8) + inputs * self.problem.is_adaptive
        if self.blocks:
            return 2.2e-8 * self.blocks.pairs * (2 + width)
        algebra = 6e-11 * n**3 if sites == n else 1e-9 * (sites**3 + (n // sites) ** 3)
        return 4e-5 + 2e-7 * len(self.names) + algebra + 1.1e-8 * sites**2 * width

    def start(self, *guess: float) -> Floats:
        """The point nearest to a `Guess`."""
        return self.hold(np.concatenate([start.ravel() for start in self._part(Guess(*guess)).starts.values()]))

    def start_from(self, other: "Target", raw: Floats) -> Floats:
        """A point of a like target, with the parameters that the two share."""
        start = self.start()
        for name in self.program.shapes:
            if np.sum(self.names == name) == np.sum(other.names == name):
                start[self.names == name] = raw[other.names == name]
        return self.hold(start)

    def on(self, points: Ints) -> "Target | None":
        """This target on some of its points, if they determine the trend and show every group's noise."""
        subset = self.problem.subset(points)
        is_whole = np.linalg.matrix_rank(subset.regressors) == self.basis.size < len(points) - 1
        has_groups = set(subset.noise.group) == set(self.problem.noise.group)
        return Target(subset, self.density, self.fixed) if is_whole and has_groups else None

    def hold(self, raw: Floats) -> Floats:
        return np.where(self.free, raw, self.held)

    def draws(self, output: dict[str, Floats], rng: np.random.Generator | None = None) -> Draws:
        """Stan's output as parameters. What Stan integrated out is drawn with `rng`, or else set to its mode."""
        problem, count = self.problem, len(next(iter(output.values())))
        held = {name: np.tile(values, (count, 1)) for name, values in self._held_by_user.items()}
        output, nothing = held | self._without_runs(count) | output, np.zeros((count, 0))
        if self.explicit_variance:
            variance = output["process_variance"]
        else:
            variance = output["squares"] / (output["dof"] if rng is None else rng.chisquare(output["dof"]))
        if problem.is_adaptive:
            own = adaptive_draws(problem, output)
        else:
            own = {"variance": output.get("share", np.ones((count, 1)))}
        rows = [output.get(f"roughness{component.suffix}", nothing) for component in problem.components]
        if self.blocks:
            coefficients = output.get("coefficients", nothing)
        else:
            coefficients = self.basis.coefficients(output["gls"][:, 1:], np.sqrt(variance), rng)
        unit = self.basis.scale**2 * variance
        power = output.get("power", np.full((count, 1), problem.kernel.power or 2.0))
        shapes = np.tile(problem.link.shape[: None if problem.link.name in ("power", "skew") else 0], (count, 1))
        return Draws.from_arrays(
            own
            | {
                "variance": unit * own["variance"],
                "roughness": np.stack(rows, axis=1),
                "power": np.repeat(power, len(problem.components), axis=1),
                "noise": self.basis.scale**2 * self._noise(output, variance),
                "beta": self.basis.beta(coefficients),
                "detail": unit * output.get("detail", nothing),
                "transform": output.get(f"transform_{problem.link.name}", shapes),
            }
            | {f"correlation_{k}": _matrices(output[f"correlation_{k + 1}"]) for k in range(len(self.forms))}
        )

    def _part(self, guess: Guess) -> Part:
        problem = self.problem
        if problem.is_adaptive:
            structure = adaptive
        elif len(problem.components) > 1:
            structure = covariance.additive
        else:
            structure = covariance.crossed if problem.sites < len(problem.y) else covariance.product
        switch = "int<lower=0, upper=1> use_priors; // 0 leaves the likelihood, whose maximum is the MLE"
        own = structure(problem, self.forms, guess)
        part = Part(data={switch: int(self.density != Density.LIKELIHOOD)})
        part += Part(data={line: int(self.density == Density.MODE) for line in FOR_MODE if line in own.data})
        part += Part(data={"int n; // distinct points": len(problem.y)})
        if structure is not covariance.crossed:
            part += self.blocks.pairs_part(problem) if self.blocks else covariance.all_pairs(problem, "n")
        part += replace(own, data={line: value for line, value in own.data.items() if line not in FOR_MODE})
        part += kriging.variance(self.variance_prior, self.explicit_variance) + response(problem, self.basis)
        noise = nugget(problem, self.noise, guess)
        part += replace(noise, generated="")
        if self.density == Density.PRIOR:
            part = replace(part, prepared="", covariance="", likelihood="")
        elif self.blocks:
            # Nothing that the likelihood computes is reported, so it all stands in the model block.
            part = replace(part, covariance="", likelihood=f"{part.covariance}\n{part.likelihood}")
            part += block_likelihood(problem, self.basis, self.noise.kind == "estimate")
            part += kriging.in_users_units(problem, self.basis, "process_variance", "coefficients")
            part += Part(generated=noise.generated)
        else:
            part += kriging.likelihood(problem, self.basis, self.noise, self.explicit_variance)
            part += Part(generated=noise.generated)
        part = part.holding(self._held_by_user)
        if any(start.size for start in part.starts.values()):
            return part
        spare = {"real spare; // since Stan needs a parameter to move": 0.0}
        return part + Part(parameters=spare, likelihood="spare ~ std_normal();", labels={"spare": ["nothing"]})

    @cached_property
    def _held_by_user(self) -> dict[str, Floats]:
        """By Stan's names, with NaN for the entries that move."""
        problem, held = self.problem, {}
        for component in (each for each in problem.components if each.kind == "product"):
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

    def _noise(self, output: dict[str, Floats], variance: Floats) -> Floats:
        """The noise parameters, on Stan's scale. Those that were held or plugged in are known to it."""
        if self.noise.kind == "estimate":
            return output["noise_ratio"] * variance
        if self.noise.kind == "replicates":
            return np.exp(output["log_noise"])
        sizes = {"replicates": len(self.noise.known), "estimate": len(np.unique(self.noise.group))}
        return np.tile(self.noise.known[: sizes.get(self.problem.noise.kind, 0)], (len(variance), 1))


def _matrices(flat: Floats) -> Floats:
    m = round(np.sqrt(flat.shape[1]))
    matrices = flat.reshape(len(flat), m, m)
    return np.where(np.eye(m), 1.0, ((matrices + matrices.swapaxes(1, 2)) / 2).clip(-1, 1))
