"""What ``fit`` hands to a pipeline's `build`, beside that pipeline's options."""

from dataclasses import dataclass, field

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.progress import OnProgress
from gmrfseg.inference.mcmc.sampling import Sampling
from gmrfseg.inference.potts.tables import Simulation
from gmrfseg.io.scan import Scan
from gmrfseg.runs.options import ChannelOptions, FitOptions
from gmrfseg.runs.record import RunRecord


@dataclass(frozen=True, eq=False)
class Request:
    """The scan, already read, and how the run will sample. `earlier` is a run that it resumes."""

    scan: Scan
    sampling: Sampling = field(default_factory=Sampling)
    threads: int = 1
    progress: OnProgress | None = None
    earlier: RunRecord | None = None

    def subject(self, options: FitOptions, *, register: bool = False) -> Subject:
        channels = options.channels if isinstance(options, ChannelOptions) else ()
        return Subject.read(
            self.scan, options.mask, channels, resample=options.resample, register=register
        )

    @property
    def earlier_anatomy(self) -> Anatomy | None:
        return self.earlier.anatomy if self.earlier else None

    @property
    def simulation(self) -> Simulation:
        return Simulation(self.threads, self.progress)
