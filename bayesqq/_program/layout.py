"""Where each parameter lies in the Stan program's one unconstrained vector, `raw`."""

from collections.abc import Sequence

import numpy as np

from bayesqq._design import Design
from bayesqq._options.correlations import Form


class Layout:
    """The blocks of `raw` as slices, in the order that stan/emulator.stan reads them, with a name for each entry."""

    def __init__(self, design: Design, forms: Sequence[Form], noise_form: int, explicit_variance: bool) -> None:
        self.names: list[str] = []
        self.terms = [
            self._take([f"the correlation of {term.name!r}"] * form.size(len(term.cells)))
            for term, form in zip(design.terms, forms, strict=True)
        ]
        several = len(design.components) > 1 or design.structure == "independent"
        places = [f" in {component.name!r}" if several else "" for component in design.components]
        inputs = [column.name for column in design.schema.inputs]
        self.roughness = self._take([f"the roughness of {name!r}{place}" for place in places for name in inputs])
        self.shares = self._take([f"the share of variance{place}" for place in places[:-1]])
        self.power = self._take(["the power"] * (design.kernel.power is None))
        self.variance = self._take(["the variance"] * explicit_variance)
        groups = len(np.unique(design.noise.group))
        self.noise = self._take(["the noise variance"] * (groups if noise_form else 0))
        self.noise_spread = self._take(["the spread of the noise variances"] * (noise_form == 2))
        self.noise_scores = self._take(["a point's noise variance"] * (len(design.y) if noise_form == 2 else 0))

    @property
    def size(self) -> int:
        return len(self.names)

    def add_spare(self) -> None:
        """Stan needs a parameter to move, even when every one of the model's is fixed."""
        self._take(["a spare parameter"])

    def _take(self, names: list[str]) -> slice:
        self.names += names
        return slice(len(self.names) - len(names), len(self.names))
