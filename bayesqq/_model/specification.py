"""What a model is, with nothing left for the defaults to choose."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from bayesqq._model.kernels import Kernel
from bayesqq._model.levels import Form
from bayesqq._model.noise.noise import Noise
from bayesqq._model.nugget import Nugget
from bayesqq._model.priors import InverseGamma, Priors
from bayesqq._model.structures import Structure
from bayesqq._model.trend import Trend, fit_trend
from bayesqq._plain import Plain
from bayesqq._region.region import Region
from bayesqq._table import Cells, Points, Schema
from bayesqq._types import Floats


@dataclass(frozen=True)
class Specification(Plain):
    """Frozen, plain data. The defaults choose it once. A saved fit holds it, and a fold refits it."""

    schema: Schema  # the columns, with the inputs' bounds and the factors' levels
    structure: Structure  # the components, with their priors
    forms: tuple[Form, ...]  # of the level correlations, one for each of the structure's terms
    kernel: Kernel
    mean: str
    noise: Noise
    nugget: Nugget | None
    transforms: tuple[str, ...]  # of each response, a key of TRANSFORMS
    learns_transform: bool
    limits: Floats  # the lower and the upper one of each response
    normalize: bool
    priors: Priors | None  # the user's own, or None for flat ones
    variance_prior: InverseGamma  # unless the user gave one; in units of the variance that the trend leaves
    is_approximate: bool  # whether its likelihood is the block Vecchia one
    jitter: float
    predicting_draws: int  # the most that a prediction averages over
    open_terms: tuple[int, ...] = ()  # for which a fit tries a latent form; its own specification then has none
    quick_draws: int | None = None  # in place of `predicting_draws`, for the quick posterior
    region: Region = field(default_factory=lambda: Region(find=False))  # where runs are possible

    def trend_on(self, points: Points) -> Trend:
        return fit_trend(
            self.mean,
            self.schema,
            points,
            Cells.observed(self.schema, self.structure.trend_columns(self.schema), points),
        )

    def terms(self) -> Iterator[tuple[list[int], Form]]:
        """The factors and the form of each matrix of level correlations."""
        return zip(self.structure.term_columns(self.schema), self.forms, strict=True)
