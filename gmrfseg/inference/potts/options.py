"""The options of a Potts prior, under which neighbouring voxels tend to share a class."""

from dataclasses import dataclass
from typing import Literal

from gmrfseg.base.errors import InputError
from gmrfseg.base.kinds import Choice, Number, Whole
from gmrfseg.base.options import Options, option

BetaMethod = Literal["rcoda", "mcapcd", "tdi", "pseudo", "exchange"]

#: The estimators that can serve a model with prior maps, or with an atlas.
WITH_PRIOR_MAPS = ("rcoda", "pseudo")


@dataclass(frozen=True, kw_only=True)
class BetaOptions(Options):
    beta: float | None = option(Number(0, 100), "Fix beta, the pull between neighbours.")
    beta_method: BetaMethod | None = option(
        Choice(BetaMethod), "The estimator of beta.", shown_default="rcoda"
    )
    beta_max: float | None = option(
        Number(0.001, 100),
        "The upper bound of beta's prior.",
        shown_default="set by the lattice and classes",
    )
    neighbours: int | None = option(
        Whole(4, 26), "4 or 8 in 2D; 6, 18 or 26 in 3D.", shown_default="4 or 6"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.beta is not None and (self.beta_method or self.beta_max):
            raise InputError("--beta fixes beta; leave out --beta-method and --beta-max.")
