from dataclasses import dataclass

from gmrfseg.base.kinds import Number
from gmrfseg.base.options import option
from gmrfseg.runs.options import FitOptions


@dataclass(frozen=True, kw_only=True)
class ToyOptions(FitOptions):
    cut: float = option(Number(0), "Voxels above this are bright.", default=100.0)
