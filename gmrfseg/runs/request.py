"""What ``fit`` hands to a pipeline's `build`, beside that pipeline's options."""

from dataclasses import dataclass, field

from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.inference.potts.tables import Simulation
from gmrfseg.io.scan import Scan
from gmrfseg.runs.posterior import Study


@dataclass(frozen=True, eq=False)
class Request:
    """The scan, already read, and how the run will sample. `earlier` is a run that it resumes."""

    scan: Scan
    sampling: Sampling = field(default_factory=Sampling)
    threads: int = 1
    progress: OnProgress | None = None
    earlier: Study | None = None

    @property
    def simulation(self) -> Simulation:
        return Simulation(self.threads, self.progress)
