"""The posterior as a Stan program, and the meaning of its output.

Every unknown is a standard normal score under its prior, and together they make one vector, `raw`. The program sums
over branches. A branch is one combination of the parameters' levels, and one mode of its posterior. Each maps the
sampler's point `z` onto its own mode, so that no chain has to cross from one to another (after Wang, Jones and Meng,
2022). That changes only the coordinates, and not the posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from textwrap import indent

import numpy as np
from scipy.special import softmax

from bayesqq._calibration.simulator import Simulator, side_by_side
from bayesqq._calibration.system import System
from bayesqq._model.draws import Draws
from bayesqq._model.priors import LogNormal
from bayesqq._stan import Fragment, Program
from bayesqq._stan.fragment import text_of
from bayesqq._types import Floats

# docs/calibration.md gives the reasons. Sizes are in standard deviations of the runs' response.
_NOISE, _DISCREPANCY = LogNormal(-2.7, 1.5), LogNormal(-1.5, 1.25)
ROUGHNESS = LogNormal(float(np.log(3)), 1.25)  # of all the settings together
_ROUNDING = 1e-12  # the least variance of replicates


@dataclass(frozen=True)
class Branch:
    """raw = centre + axes @ z. `values` has those of the parameters that take only some."""

    values: dict[int, float]
    centre: Floats
    axes: Floats


class Target:
    def __init__(self, system: System, branches: Sequence[Branch]) -> None:
        self.system, self.branches, self.laws = system, branches, system.study.continuous
        self.slots, self._responses = slots(system), len(system.schema.responses)
        self.labels = [name for name, slot in self.slots.items() for _ in range(slot.start, slot.stop)]
        levels = [each.values for each in branches]
        self._simulators = [Simulator(system, k, levels) for k in range(len(system.held.processes))]

    @cached_property
    def program(self) -> Program:
        body = side_by_side(self._simulators) + self._discrepancy() + self._noise()
        return Program.of(self._over_branches(body))

    @cached_property
    def cost(self) -> float:
        """The nominal seconds of one gradient."""
        together = 2e-10 * len(self.system.points) ** 3 * (len(self._simulators) > 1)
        return len(self.branches) * (sum(each.cost for each in self._simulators) + together)

    def draws(self, output: dict[str, Floats], rng: np.random.Generator) -> Draws:
        """Each draw takes one branch, by its chance there."""
        study, chances = self.system.study, softmax(output["log_joint"], axis=1)
        chosen = (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        branches = [self.branches[b] for b in chosen]
        raw = np.array([each.centre + each.axes @ z for each, z in zip(branches, output["z"], strict=True)])
        values = dict(zip(self.laws, self._simulators[0].parameters(raw[:, self.slots["a parameter"]]), strict=True))
        arrays: dict[str, Floats] = {}
        for axis, law in study.discrete.items():
            by_branch = np.array([each.values[axis] for each in self.branches])
            values[axis], arrays[f"chances_{axis}"] = by_branch[chosen], chances @ (by_branch[:, None] == law.values)
        centre, spread = self._noise_prior
        arrays |= {"values": np.transpose([values[axis] for axis in study.laws])}
        arrays["noise_sd"] = np.exp(centre + spread * raw[:, self.slots["the noise"]])
        shape = len(raw), self._responses, len(self.system.settings)
        arrays |= {"discrepancy_sd": np.zeros(shape[:2]), "roughness": np.ones(shape)}
        if study.has_discrepancy:
            scores = raw[:, self.slots["the discrepancy"]]
            arrays["discrepancy_sd"] = np.exp(_DISCREPANCY.mu + _DISCREPANCY.sigma * scores)
            scores = raw[:, self.slots["its roughness"]].reshape(shape)
            arrays["roughness"] = np.exp(ROUGHNESS.mu + ROUGHNESS.sigma * scores) / max(shape[2], 1)
        return Draws(arrays)

    def _over_branches(self, body: Fragment) -> Fragment:
        """`body` defines `residual`, `covariance` and `of_replicates` from `raw`, for the branch `b`."""
        size, branches, study = len(self.labels), self.branches, self.system.study
        log_weights = [
            np.linalg.slogdet(each.axes)[1]
            + sum(np.log(law.chances[law.values == each.values[axis]].item()) for axis, law in study.discrete.items())
            for each in branches
        ]
        nearness, pull = self._partition()
        head = Fragment(
            data={
                "int n_branches;": len(branches),
                "int n_raw;": size,
                "int n_settings; // of the measurements, counting each response": len(self.system.points),
                "int n_responses;": self._responses,
                "array[n_settings] int response_of;": self.system.response + 1,
                "array[n_branches] vector[n_raw] centre;": np.array([each.centre for each in branches]),
                "array[n_branches] matrix[n_raw, n_raw] axes;": np.array([each.axes for each in branches]),
                "vector[n_branches] log_weight; // the levels' prior chance, and the Jacobian": log_weights,
                "array[n_branches] vector[n_branches] nearness; // with pull, divides raw among modes": nearness,
                "matrix[n_branches, n_raw] pull;": pull,
            },
            parameters={"vector[n_raw] z;": np.zeros(size)},
            transformed="vector[n_branches] log_joint;",
            covariance="vector[n_raw] raw = centre[b] + axes[b] * z;",
            likelihood="target += log_sum_exp(log_joint);",
        )
        tail = Fragment(
            covariance="""
                log_joint[b] = log_weight[b] + log_softmax(nearness[b] + pull * raw)[b] - 0.5 * dot_self(raw)
                               + normal_density(residual, covariance) + of_replicates;
            """
        )
        whole = head + body + tail
        lines = indent(text_of(whole.covariance), "  ")
        return replace(whole, covariance=f"for (b in 1 : n_branches) {{\n{lines}\n}}")

    def _partition(self) -> tuple[Floats, Floats]:
        """Modes at the same levels share out the space, each taking what is nearest to it, with a soft border."""
        centres = np.array([each.centre for each in self.branches]) * (np.arange(len(self.labels)) < len(self.laws))
        are_rivals = np.array([[a.values == b.values for a in self.branches] for b in self.branches])
        squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
        sharpness = 16 / squares[are_rivals & (squares > 0)].min(initial=np.inf)
        return np.where(are_rivals, -sharpness * (centres**2).sum(axis=1) / 2, -1e30), sharpness * centres

    def _discrepancy(self) -> Fragment:
        if not self.system.study.has_discrepancy:
            return Fragment()
        system, count = self.system, len(self.system.settings)
        sd = f"exp({_DISCREPANCY.mu} + {_DISCREPANCY.sigma} * raw[size_at])[response_of]"
        fragment = Fragment(
            data={
                "array[n_responses] int size_at; // in raw": np.r_[self.slots["the discrepancy"]] + 1,
                "matrix[n_settings, n_settings] same_response;": 1.0 * (system.response[:, None] == system.response),
            },
            covariance=f"vector[n_settings] size = {sd};",
        )
        if not count:
            return fragment + Fragment(covariance="covariance += size * size' .* same_response;")
        own = np.eye(self._responses)[system.response][:, None, :, None] * system.own_separation[:, :, None]
        return fragment + Fragment(
            data={
                "int n_roughnesses;": self._responses * count,
                "array[n_roughnesses] int roughness_at;": np.r_[self.slots["its roughness"]] + 1,
                "int n_entries;": len(own) ** 2,
                "matrix[n_entries, n_roughnesses] apart;": own.reshape(len(own) ** 2, -1) / count,
            },
            covariance=f"""
                vector[n_roughnesses] rough = exp({ROUGHNESS.mu} + {ROUGHNESS.sigma} * raw[roughness_at]);
                covariance += discrepancy_covariance(size, rough, apart, same_response);
            """,
        )

    def _noise(self) -> Fragment:
        """Replicates enter through their mean, and their scatter about it."""
        system, (centre, spread) = self.system, self._noise_prior
        point = system.repeats.point_of_run
        dof = system.by_response(1 - 1 / system.counts[point])
        squares = system.by_response((system.standard - system.means[point]) ** 2) + _ROUNDING * dof
        return Fragment(
            data={
                "array[n_responses] int noise_at;": np.r_[self.slots["the noise"]] + 1,
                "vector[n_responses] noise_centre;": centre,
                "vector[n_responses] noise_spread;": spread,
                "vector[n_responses] dof;": dof,
                "vector[n_responses] squares;": squares,
                "vector[n_settings] count;": system.counts,
            },
            covariance="""
                vector[n_responses] log_noise = noise_centre + noise_spread .* raw[noise_at];
                covariance += diag_matrix(exp(2 * log_noise)[response_of] ./ count);
                real of_replicates = -dot_product(dof, log_noise) - 0.5 * dot_product(squares, exp(-2 * log_noise));
            """,
        )

    @cached_property
    def _noise_prior(self) -> tuple[Floats, Floats]:
        """Of its logarithm, for each response. One that is known has no spread."""
        known = np.log(self.system.study.noise_sd / self.system.units)
        return np.where(np.isnan(known), _NOISE.mu, known), np.isnan(known) * _NOISE.sigma


def slots(system: System) -> dict[str, slice]:
    """The parts of `raw`, under their names in messages."""
    responses, has_one = len(system.schema.responses), system.study.has_discrepancy
    sizes = {
        "a parameter": len(system.study.continuous),
        "the noise": responses,
        "the discrepancy": responses * has_one,
        "its roughness": responses * len(system.settings) * has_one,
    }
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
