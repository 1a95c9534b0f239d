"""One density of one design: its Stan data, its starting points, and the meaning of Stan's output."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from bayesqq._design import Design
from bayesqq._options.correlations import Form, Given, exchangeable
from bayesqq._options.tied import untied
from bayesqq._program.draws import Draws
from bayesqq._program.fixed import Fixed
from bayesqq._program.layout import Layout
from bayesqq._program.redundancy import redundant_runs
from bayesqq._program.roughness import roughness_data
from bayesqq._program.stan_data import covariance_data, noise_data, prior_data
from bayesqq._program.trend_basis import TrendBasis
from bayesqq._types import Floats

_WALL, _IDLE_WALL = 36.0, 80.0  # on every unconstrained parameter; idle inputs need more room


class Density(IntEnum):
    LIKELIHOOD = 0
    MODE = 1
    POSTERIOR = 2


class Target:
    """`forms` replaces the design's correlation forms. Without `use_data` the density is the prior.

    `mode_roughness`, the log roughness of the MAP fit, suits the coordinates of idle inputs to the data.
    """

    def __init__(
        self,
        design: Design,
        density: Density,
        fixed: Fixed,
        *,
        forms: Sequence[Form] | None = None,
        use_data: bool = True,
        mode_roughness: Floats | None = None,
    ) -> None:
        self.design, self.density, self.fixed, self.use_data = design, density, fixed, use_data
        self.mode_roughness = mode_roughness
        forms = [term.form for term in design.terms] if forms is None else forms
        self.forms = [Given(fixed.correlation[k]) if k in fixed.correlation else f for k, f in enumerate(forms)]
        self.basis = TrendBasis(design)

        # Stan's noise is known (0), a ratio to the variance (1), or pooled from replicates (2).
        noise = design.noise
        if fixed.noise_variance is not None:
            noise = replace(noise, kind="known", known=np.full(len(design.y), fixed.noise_variance))
        elif noise.kind == "replicates" and density == Density.LIKELIHOOD:
            noise = replace(noise, kind="known", known=noise.plugged_in())
        self.noise = noise.scaled(np.array(self.basis.scale))
        self.noise_form = {"estimate": 1, "replicates": 2}.get(noise.kind, 0)
        self.explicit_variance = noise.kind in ("known", "replicates") or bool(fixed.variance)
        self.layout = Layout(design, self.forms, self.noise_form, self.explicit_variance)
        if not np.isnan(self._held()).any():
            self.layout.add_spare()
        self.held = self._held()
        self.free = np.isnan(self.held)

    @cached_property
    def data(self) -> dict[str, Any]:
        with_prior = self.density != Density.LIKELIHOOD
        is_flat = with_prior and not len(self.basis.prior_rows)
        is_posterior, free_roughness = self.density == Density.POSTERIOR, self.free[self.layout.roughness]
        roughness = roughness_data(self.design, free_roughness, is_posterior, self.mode_roughness)
        wall = np.full(self.layout.size, _IDLE_WALL if roughness["n_knees"] else _WALL)
        for form, block in zip(self.forms, self.layout.terms, strict=True):
            if not untied(form).is_walled:
                wall[block] = np.inf
        return {
            "density": int(self.density),
            "use_data": int(self.use_data),
            "width": self.basis.size + 1,
            "Y": self.basis.columns,
            "trend_prior": self.basis.prior_gram(with_prior) if self.use_data else self.basis.proper_gram(),
            "lost_dof": self.basis.size * is_flat + self.redundant,
            "explicit_variance": int(self.explicit_variance),
            "n_raw": self.layout.size,
            "wall": wall,
            **covariance_data(self.design, self.forms),
            **noise_data(self.noise, self.noise_form),
            **({} if self.use_data else {"within_dof": np.zeros(len(self.design.y))}),
            **prior_data(self.design, self.noise, self.noise_form, self.basis.scale),
            **roughness,
        }

    @cached_property
    def redundant(self) -> int:
        """The runs that say nothing of the variance. The likelihood counts them all the same, as the papers do."""
        return 0 if self.density == Density.LIKELIHOOD or not self.use_data else redundant_runs(self.design, self.forms)

    @cached_property
    def cost(self) -> float:
        """The nominal seconds of one gradient. Budgets use it in place of a clock, so that seeds reproduce."""
        n, sites = (len(self.design.y), self.design.sites) if self.use_data else (1, 1)
        width = (1 + len(self.design.components)) / 2 * (1 + len(self.design.schema.inputs) / 8)
        algebra = 6e-11 * n**3 if sites == n else 1e-9 * (sites**3 + (n // sites) ** 3)
        of_forms = sum(untied(form).cost() for form in self.forms)
        return 4e-5 + 2e-7 * self.layout.size + algebra + 1.1e-8 * sites**2 * width + of_forms

    def start(self, roughness: float = 1.0, correlation: float = 0.5, noise: float = 0.03) -> Floats:
        """A point with one roughness for every input, and one correlation for every pair of levels."""
        raw, layout = np.zeros(self.layout.size), self.layout
        for term, form, block in zip(self.design.terms, self.forms, layout.terms, strict=True):
            raw[block] = form.start(exchangeable(len(term.cells), correlation))
        raw[layout.roughness] = np.log(roughness)
        raw[layout.power] = 2
        raw[layout.noise] = self.data["noise_prior"][0] if self.noise_form == 2 else np.log(noise)
        raw[layout.noise_spread] = -0.7
        return self.hold(raw)

    def start_from(self, other: "Target", raw: Floats, matrices: Sequence[Floats]) -> Floats:
        """The point here that is nearest to `raw`, with its level correlations, in another form of the model."""
        start = self.start()
        for name in ("roughness", "shares", "power", "variance", "noise", "noise_spread", "noise_scores"):
            here, there = getattr(self.layout, name), getattr(other.layout, name)
            if here.stop - here.start == there.stop - there.start:
                start[here] = raw[there]
        for k, block in enumerate(self.layout.terms):
            is_same = self.forms[k] is other.forms[k]
            start[block] = raw[other.layout.terms[k]] if is_same else self.forms[k].start(matrices[k])
        return self.hold(start)

    def hold(self, raw: Floats) -> Floats:
        return np.where(self.free, raw, self.held)

    def matrices(self, quantities: dict[str, Floats]) -> tuple[Floats, ...]:
        sizes = [len(term.cells) for term in self.design.terms]
        blocks = np.split(quantities["correlations"], np.cumsum([m * m for m in sizes], dtype=int), axis=1)
        matrices = [block.reshape(len(block), m, m) for block, m in zip(blocks, sizes, strict=False)]
        return tuple(
            np.where(np.eye(m), 1.0, ((T + T.swapaxes(1, 2)) / 2).clip(-1, 1))
            for T, m in zip(matrices, sizes, strict=True)
        )

    def draws(self, quantities: dict[str, Floats], rng: np.random.Generator | None = None) -> Draws:
        """Stan's output as parameters. What Stan integrated out is drawn with `rng`, or else set to its mode."""
        count, components = quantities["share"].shape
        width = self.basis.size + 1
        gram_root = quantities["gram_root"].reshape(count, width, width).swapaxes(1, 2)
        variance = quantities["variance"][:, 0]
        if not self.explicit_variance:
            dof, squares = quantities["dof"][:, 0], quantities["squares"][:, 0]
            variance = squares / (dof if rng is None else rng.chisquare(dof))
        noise = quantities["noise"] * (variance[:, None] if self.noise_form == 1 else 1)
        if self.noise_form == 0 and self.design.noise.kind in ("estimate", "replicates"):
            size = len(self.noise.known if self.design.noise.kind == "replicates" else np.unique(self.noise.group))
            noise = np.tile(self.noise.known[:size], (count, 1))
        return Draws(
            variance=self.basis.scale**2 * variance[:, None] * quantities["share"],
            roughness=quantities["roughness"].reshape(count, components, len(self.design.schema.inputs)),
            power=np.repeat(quantities["power"], components, axis=1),
            noise=self.basis.scale**2 * noise,
            beta=self.basis.beta(gram_root, np.sqrt(variance), rng),
            correlations=self.matrices(quantities),
        )

    def _held(self) -> Floats:
        """The value of each parameter that does not move, and NaN for the rest."""
        held, layout, fixed = np.full(self.layout.size, np.nan), self.layout, self.fixed
        for form, block in zip(self.forms, layout.terms, strict=True):
            # The likelihood has no use for a prior's parameters, and the mode holds the last at its median.
            of_prior = untied(form).hyperparameters
            count = [of_prior, min(of_prior, 1), 0][self.density]
            held[block.stop - count : block.stop] = 0
        names = [component.name for component in self.design.components]
        for (name, k), value in fixed.roughness.items():
            if name in names:
                held[layout.roughness.start + names.index(name) * len(self.design.schema.inputs) + k] = np.log(value)
        if fixed.variance:
            variances = np.array([fixed.variance[name] for name in names]) / self.basis.scale**2
            held[layout.variance] = np.log(variances.sum())
            held[layout.shares] = np.log(variances[:-1] / variances[-1])
        return held
