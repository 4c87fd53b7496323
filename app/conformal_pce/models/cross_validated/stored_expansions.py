"""The stored form of each kind of expansion: its tag `kind`, its sizes, and how its arrays are read back.

The fields of a form are the sizes that `Expansion.state` gives. Each form checks them before it allocates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import msgspec
import numpy as np

from conformal_pce.bayesian.kernel import Kernel, Sections
from conformal_pce.bayesian.matern import Matern, MaternSections
from conformal_pce.bayesian.modes import Modes
from conformal_pce.bayesian.posterior import MOST_FUNCTIONS
from conformal_pce.bayesian.tuning import HIGHEST_DEGREE
from conformal_pce.bayesian.warping import AngleMap
from conformal_pce.common.arrays import FloatArray
from conformal_pce.distributions import Marginal
from conformal_pce.models.cross_validated.reader import Reader, require_valid
from conformal_pce.pce.basis import Basis
from conformal_pce.pce.expansion import Expansion

_Degree = Annotated[int, msgspec.Meta(ge=0, le=HIGHEST_DEGREE)]
_WRONG_SIZES = "the sizes of an expansion do not agree"


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What a component tells its expansion: how many `functions` it has, and whether its output is `logged`.

    `x` holds all the training rows.
    """

    functions: int
    logged: bool
    marginals: Sequence[Marginal]
    angles: AngleMap
    x: FloatArray


class _Tagged(msgspec.Struct, tag_field="kind", forbid_unknown_fields=True):
    pass


class _Terms(_Tagged, tag="terms"):
    """Products of the distributions' polynomials, in the array `indices`."""

    def read(self, reader: Reader, setting: Setting) -> Basis:
        require_valid(setting.functions <= len(setting.x) and not setting.logged, _WRONG_SIZES)
        past_highest = np.array([marginal.max_degree + 1 for marginal in setting.marginals])
        indices = reader.integers("indices", setting.functions, len(past_highest), below=past_highest)
        distinct = len(np.unique(indices, axis=0)) == len(indices)
        require_valid(
            distinct and not indices[0].any(), "its terms are not a basis that starts with the constant"
        )
        return Basis(setting.marginals, indices)


class _Modes(_Tagged, tag="modes"):
    """Products of `modes` shapes for each input, in the arrays `shapes` and `indices`."""

    degree: _Degree
    modes: Annotated[int, msgspec.Meta(ge=0)]

    def read(self, reader: Reader, setting: Setting) -> Modes:
        require_valid(setting.functions <= MOST_FUNCTIONS and self.modes <= 2 * self.degree + 3, _WRONG_SIZES)
        inputs = len(setting.marginals)
        shapes = reader.numbers("shapes", inputs, self.modes, self.degree + 1)
        indices = reader.integers("indices", setting.functions, inputs, below=self.modes)
        return Modes(setting.angles, shapes, indices)


class _Sections(_Tagged, tag="sections"):
    """The kernel with the prior variances `product` and `additive`, at the training runs in `rows`."""

    degree: _Degree

    def read(self, reader: Reader, setting: Setting) -> Sections:
        require_valid(setting.functions <= MOST_FUNCTIONS, _WRONG_SIZES)
        shape = len(setting.marginals), self.degree + 1
        product = reader.numbers("product", *shape, least=0.0)
        additive = reader.numbers("additive", *shape, least=0.0)
        require_valid(np.all(product[:, 0] == 1), "the prior variance of the constant is not 1")
        rows = reader.integers("rows", setting.functions, below=len(setting.x))
        return Sections(Kernel(setting.angles, product, additive), setting.x[rows], rows)


class _Matern(_Tagged, tag="matern"):
    """The Matérn kernel with these `rates` and `steps`, at the training runs in `rows`."""

    def read(self, reader: Reader, setting: Setting) -> MaternSections:
        require_valid(setting.functions <= MOST_FUNCTIONS, _WRONG_SIZES)
        inputs = len(setting.marginals)
        rates = reader.numbers("rates", inputs, least=0.0)
        steps = reader.numbers("steps", inputs, least=0.0)
        rows = reader.integers("rows", setting.functions, below=len(setting.x))
        return Matern(setting.angles, rates, steps).sections(setting.x[rows], rows)


StoredExpansion: TypeAlias = _Terms | _Modes | _Sections | _Matern
_FORMS: dict[type[Expansion], type[StoredExpansion]] = {
    Basis: _Terms,
    Modes: _Modes,
    Sections: _Sections,
    MaternSections: _Matern,
}


def stored_form(expansion: Expansion) -> StoredExpansion:
    """Return the tag and the sizes of an expansion."""
    sizes, _ = expansion.state()
    return _FORMS[type(expansion)](**sizes)
