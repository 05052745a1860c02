"""What may be wrong with a potts result.

The limits were chosen on ordinary scans, and on training scans that were spoiled step by step.
"""

from collections.abc import Iterator

import numpy as np

from gmrfseg.anatomy.atlases.atlas import TISSUE_NAMES
from gmrfseg.base.findings import Finding, doubt, warning
from gmrfseg.pipelines.potts.outputs import PottsOutputs
from gmrfseg.pipelines.potts.quality import Quality
from gmrfseg.runs.checks import bounds_reached, gaussian_classes
from gmrfseg.runs.posterior import Study

#: Human brains, from a newborn's up, and with some of the head left on.
_BRAIN_ML = (250, 2600)

#: In a T1, noise moves grey and white matter by a tenth at this contrast over it. Other contrasts
#: seldom reach that, and at the second the atlas alone draws the border.
_LEAST_T1_CNR, _LEAST_CNR = 3.1, 1.0

#: Slices this thick, in mm, take a tenth of the white matter; the second is for other contrasts.
_THICKEST_T1, _THICKEST = 7.5, 8.5

#: The limits of the figures of `Quality`.
_MOST_MOTTLE, _MOST_SKULL, _MOST_DISPLACED, _LEAST_AGREEMENT = 0.088, 0.65, 0.08, 0.5

#: The SD of the bias field: at most the first, or the second if the white matter still drifts.
_MOST_BIAS, _MUCH_BIAS, _MOST_DRIFT = 0.4, 0.2, 0.25

#: The share of white matter in a brain's solid tissue, and the most CSF in its mask.
_WHITE_SHARES, _MOST_CSF = (0.25, 0.62), 0.45

_MANY_LESIONS_ML = 5.0


def findings(outputs: PottsOutputs) -> Iterator[Finding]:
    study, quality = outputs.study, outputs.quality
    sized = _has_a_brains_size(study)
    yield from bounds_reached(outputs.posterior, anatomy=sized or bool(study.settings["contrast"]))
    yield from gaussian_classes(outputs)
    if quality and (sized or "structures" in outputs):
        yield from _of_the_scan(outputs, quality)
        yield from _of_the_tissues(outputs, quality)
        if sized:
            yield from _of_human_anatomy(outputs, quality)
    elif sized and study.settings.get("use_atlas") and study.settings["classes"] == 3:
        yield from _of_unnamed_classes(outputs)


def _has_a_brains_size(study: Study) -> bool:
    volume = len(study.voxels) * study.grid.voxel_ml
    return min(study.grid.shape) > 1 and _BRAIN_ML[0] < volume < _BRAIN_ML[1]


def _of_the_scan(outputs: PottsOutputs, quality: Quality) -> Iterator[Finding]:
    study = outputs.study
    t1, alone = study.settings["contrast"] == "t1", len(study.values) == 1
    if quality.cnr < (_LEAST_T1_CNR if t1 else _LEAST_CNR) and alone:
        yield doubt(
            "low_contrast",
            f"Grey and white matter differ by only {quality.cnr:.1f} times the noise, too little "
            "for true volumes; use a less noisy T1, or add a second contrast with --channel.",
        )
    elif t1 and quality.mottle > _MOST_MOTTLE:
        yield doubt(
            "mottled",
            "The white matter is mottled, as by motion or by a bias that changes within a few cm, "
            "so the volumes are unreliable; look at the scan, and repeat it if the head moved.",
        )
    if (thickest := study.grid.spacing.max()) > (_THICKEST_T1 if t1 else _THICKEST):
        yield doubt(
            "thick_slices",
            f"Slices of {thickest:.2g} mm mix the tissues too much for true volumes; use a scan "
            "with thinner ones.",
        )
    bias = outputs.estimates.get("bias_sd") or outputs.estimates.get("bias_sd[1]")
    if bias and bias.mean > (_MUCH_BIAS if t1 and quality.drift > _MOST_DRIFT else _MOST_BIAS):
        yield doubt(
            "strong_bias",
            f"The bias field varies by {bias.mean:.0%}, more than can be fitted well; correct the "
            "scan for its coil's sensitivity first.",
        )


def _of_the_tissues(outputs: PottsOutputs, quality: Quality) -> Iterator[Finding]:
    if quality.displaced > _MOST_DISPLACED:
        yield doubt(
            "tissue_displaced",
            f"What fits no tissue takes the place of {quality.displaced:.0%} of the grey or white "
            "matter, whose volumes lack it; look at the map outliers.",
        )
    if (agreement := quality.agreement) is not None and agreement < _LEAST_AGREEMENT:
        yield doubt(
            "unlike_the_atlas",
            f"The tissues overlap the atlas's with a Dice of only {agreement:.2f}; check the "
            "report, the mask and the scan's orientation.",
        )


def _of_human_anatomy(outputs: PottsOutputs, quality: Quality) -> Iterator[Finding]:
    volumes = {row["tissue"]: row["volume_ml"] for row in outputs.volumes()}
    csf, grey, white = (volumes[name] for name in TISSUE_NAMES)
    white_share, csf_share = white / max(grey + white, 1e-9), csf / max(csf + grey + white, 1e-9)
    if not quality.white_lies_deeper:
        yield doubt(
            "tissues_swapped",
            "What is named grey matter lies deeper than the white, so the names are wrong, as with "
            "an infant's scan or another contrast; check --contrast.",
        )
    if not _WHITE_SHARES[0] < white_share < _WHITE_SHARES[1] or csf_share > _MOST_CSF:
        yield doubt(
            "odd_volumes",
            f"White matter makes up {white_share:.0%} of the solid tissue and CSF {csf_share:.0%} "
            "of the mask, unlike in a whole brain; check the report, the mask and --contrast.",
        )
    if quality.skull > _MOST_SKULL:
        yield doubt(
            "loose_mask",
            "The mask seems to hold skull or scalp, which add to the CSF and the grey matter; give "
            "a tighter one, or use --extract-brain.",
        )
    t1 = outputs.study.settings["contrast"] == "t1"
    if t1 and "filled" not in outputs and quality.dark_white_ml > _MANY_LESIONS_ML:
        yield warning(
            "white_matter_lesions",
            f"At least {quality.dark_white_ml:.0f} ml of the deep white matter is as dark as grey, "
            "and is counted as that. If those are lesions, give their mask with --lesions.",
        )


def _of_unnamed_classes(outputs: PottsOutputs) -> Iterator[Finding]:
    """A brain may go unrecognised because its scan is poor."""
    means, sds = (outputs.class_means(name) for name in ("mu", "sigma"))
    gap = np.linalg.norm(np.diff(means, axis=0) / sds[1:], axis=1).min()
    if gap < _LEAST_T1_CNR:
        yield doubt(
            "low_contrast",
            f"Two classes differ by only {gap:.1f} times the noise, and no atlas tells them apart. "
            "If this is a brain, they are not its tissues: check its orientation and quality. If "
            "it is none, add --no-atlas.",
        )
