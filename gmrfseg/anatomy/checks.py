"""Whether a scan is what it is meant to be: an MRI of a human brain, of the right size."""

from collections.abc import Iterator

from gmrfseg.anatomy.foreground import looks_like_a_head
from gmrfseg.anatomy.priors.source import Case
from gmrfseg.anatomy.recognition import LEAST_INFORMATION, Recognition, is_ct, true_scale
from gmrfseg.base.findings import Finding, doubt, note
from gmrfseg.machine.threads import Team

_UNITS = {
    factor: f", as when {unit} are marked as mm"
    for factor, unit in ((1000, "metres"), (10, "centimetres"), (0.001, "microns"))
}


def identity_findings(case: Case, seen: Recognition | None, team: Team) -> Iterator[Finding]:
    """Any image may be segmented, so only one that is meant or seen as a brain gets a doubt."""
    search, scan = case.search, case.subject.scan
    demanded, is_brain = search.extract or search.brain == "certain", bool(seen and seen.is_brain)
    meant = demanded or case.known or (not search.atlas and (search.contrast or is_brain))
    unprompted = search.brain == "possible" and not (meant or search.atlas)
    looked_at = meant or (unprompted and seen)
    if (
        looked_at
        and is_ct(scan)
        and (meant or looks_like_a_head(scan.data[..., 0], case.brain, scan.grid.spacing))
    ):
        yield doubt(
            "ct_scan",
            f"{scan.name} looks like a CT, with values in Hounsfield units, where the brain's "
            "tissues cannot be told apart as in MRI; give an MRI, or --mask and -k to segment by "
            "intensity alone.",
        )
    elif (meant or unprompted) and not is_brain and (factor := true_scale(scan, case.brain, team)):
        yield doubt(
            "voxel_units",
            f"{scan.name} shows a human brain only if its voxels are {factor:g} times the "
            f"{scan.grid.spacing.min():.3g} mm that its header gives{_UNITS.get(factor, '')}, so "
            "every volume is wrong; correct the header's voxel size or its unit.",
        )
    elif demanded and seen and not is_brain:
        yield doubt(
            "registration_failed",
            f"The template fits {scan.name} poorly, so its registration seems to have failed; "
            "check the report and the scan's orientation, or give --mask.",
        ).measured(seen.pose.information, LEAST_INFORMATION)
    if case.holds_a_head:
        yield doubt(
            "whole_head",
            f"{scan.name} looks like a whole head, so its classes will not be brain tissues; use "
            "--extract-brain or --mask.",
        )
    if case.known and search.brain == "possible":
        yield from _of_a_known_brain(case, case.known)


def _of_a_known_brain(case: Case, known: Recognition) -> Iterator[Finding]:
    name, given, seen = case.subject.scan.name, case.search.contrast, str(case.contrast)
    yield note(
        "brain_recognised",
        f"{name} is a {seen.upper()} of a human {'whole head' if known.whole_head else 'brain'}, "
        "so its anatomy guides its tissues and names its structures; --no-atlas turns that off.",
    )
    if known.whole_head and case.mask_origin != "extracted":
        yield doubt(
            "whole_head",
            f"The mask of {name} holds far more than its brain, so its classes will not be brain "
            "tissues; give a tighter mask, or none.",
        )
    if given and given != seen and {given, seen} != {"t2", "pd"}:
        yield doubt(
            "wrong_contrast",
            f"{name} looks like a {seen.upper()}, and not the {given.upper()} that was given. The "
            "classes are named by their anatomy, and so are in another order; check that it is the "
            "intended scan, and no infant's.",
        )
