"""What may be wrong with the scan that lesions are sought in."""

from collections.abc import Iterator

from gmrfseg.base.findings import Finding, doubt
from gmrfseg.runs.outputs import Outputs


def contrast_findings(name: str, like_a_flair: bool, contrast: str | None) -> Iterator[Finding]:
    """`contrast` is the one that was recognised."""
    other = contrast in ("t1", "t2", "pd")
    if other or not like_a_flair:
        seems = f" It looks like a {str(contrast).upper()}." if other else ""
        yield doubt(
            "wrong_contrast",
            f"{name} lacks the contrast of a FLAIR, with dark CSF and cortex brighter than white "
            f"matter, so the lesions may be wrong; check that it is the intended scan.{seems}",
        )


def findings(outputs: Outputs) -> Iterator[Finding]:
    """None: the checks of this pipeline need the whole scan, and run before it samples."""
    return iter(())
