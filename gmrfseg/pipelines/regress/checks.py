"""What may be wrong with a regression's maps."""

from collections.abc import Iterator

from gmrfseg.base.findings import Finding
from gmrfseg.pipelines.regress.outputs import RegressOutputs
from gmrfseg.runs.checks import smoothness_drift


def findings(outputs: RegressOutputs) -> Iterator[Finding]:
    return smoothness_drift(outputs.posterior, "effect", outputs.effects[1])
