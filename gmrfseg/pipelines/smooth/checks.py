"""What may be wrong with a smoothed scan."""

from collections.abc import Iterator

from gmrfseg.base.findings import Finding
from gmrfseg.pipelines.smooth.outputs import SmoothOutputs
from gmrfseg.runs.checks import smoothness_drift


def findings(outputs: SmoothOutputs) -> Iterator[Finding]:
    return smoothness_drift(outputs.posterior, "mean", outputs.sd[None])
