"""What may be wrong with the scan that lesions are sought in."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gmrfseg.base.findings import Finding, doubt
from gmrfseg.runs.outputs import Outputs

if TYPE_CHECKING:  # It loads the registration, which ``export`` does not need.
    from gmrfseg.pipelines.lesion.features import Features


def contrast_findings(features: "Features", name: str) -> Iterator[Finding]:
    if not features.like_a_flair:
        yield doubt(
            "wrong_contrast",
            f"{name} lacks the contrast of a FLAIR, with dark CSF and cortex brighter than "
            "white matter, so the lesions may be wrong; check that it is the intended scan.",
        )


def findings(outputs: Outputs) -> Iterator[Finding]:
    """None: the checks of this pipeline need the whole scan, and run before it samples."""
    return iter(())
