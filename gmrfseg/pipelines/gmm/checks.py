"""What may be wrong with a gmm result."""

from collections.abc import Iterator

from gmrfseg.base.findings import Finding
from gmrfseg.runs.checks import gaussian_classes
from gmrfseg.runs.classes import MixtureOutputs


def findings(outputs: MixtureOutputs) -> Iterator[Finding]:
    return gaussian_classes(outputs)
