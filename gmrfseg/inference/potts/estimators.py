"""The estimator of beta that the settings ask for."""

from dataclasses import dataclass, field, replace
from typing import Self

from gmrfseg.base.errors import InputError
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.beta import BetaEstimator, FixedBeta
from gmrfseg.inference.potts.exchange import Exchange
from gmrfseg.inference.potts.levels import Levels
from gmrfseg.inference.potts.options import WITH_PRIOR_MAPS, BetaMethod
from gmrfseg.inference.potts.pseudo import Pseudo
from gmrfseg.inference.potts.rcoda import Rcoda
from gmrfseg.inference.potts.tables import Simulation


@dataclass(frozen=True)
class Estimation:
    """How beta is found. With no `bound` for its prior, it is fixed at `beta`."""

    method: BetaMethod = "rcoda"
    bound: float | None = None
    beta: float | None = None
    simulation: Simulation = field(default_factory=Simulation)

    @property
    def quick(self) -> Self:
        """A stand-in with the same parameters, for a search or a start that changes the lattice."""
        return self if self.method == "rcoda" else replace(self, method="pseudo")

    def check(self, lattice: Lattice, external_field: bool) -> None:
        if external_field and self.method not in WITH_PRIOR_MAPS:
            raise InputError(
                f"--beta-method {self.method} simulates the Potts prior without --prior maps; use "
                "rcoda or pseudo with those."
            )
        # With more, most of its types would never be seen in a simulation.
        if self.method == "mcapcd" and lattice.neighbours > 8:
            raise InputError(
                f"--beta-method mcapcd cannot tabulate {lattice.neighbours} neighbours; use "
                "--neighbours 6, or another method."
            )

    def __call__(self, lattice: Lattice, levels: Levels) -> BetaEstimator:
        """The estimators with tables are imported only if they run: SciPy's splines load slowly."""
        if self.bound is None:
            return FixedBeta(self.beta or 0.0)
        match self.method:
            case "rcoda":
                return Rcoda(lattice, levels, self.bound)
            case "pseudo":
                return Pseudo(lattice, levels, self.bound)
            case "exchange":
                return Exchange(lattice, levels, self.bound)
            case "tdi":
                from gmrfseg.inference.potts.tdi import Tdi

                return Tdi(lattice, levels, self.bound, self.simulation)
            case "mcapcd":
                from gmrfseg.inference.potts.mcapcd import Mcapcd

                return Mcapcd(lattice, levels, self.bound, self.simulation)
