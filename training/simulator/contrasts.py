"""The intensity of each tissue, in families of contrasts. White matter is 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gmrfseg.machine.kernels import Floats
from training.simulator.fields import blurred, ramp, smooth_field
from training.simulator.heads import FLUIDS, SOLIDS, Tissue, among
from training.simulator.shapes import Body

Range = tuple[float, float]

#: Where each structure lies between the cortex (0) and white matter (1).
_WHITENESS: Mapping[Tissue, Range] = {
    Tissue.CORTEX: (0, 0),
    Tissue.WHITE: (1, 1),
    Tissue.CEREBELLAR_WHITE: (0.7, 1.05),
    Tissue.CEREBELLAR_CORTEX: (-0.15, 0.3),
    Tissue.THALAMUS: (0.3, 0.75),
    Tissue.CAUDATE: (0, 0.4),
    Tissue.PUTAMEN: (0.2, 0.6),
    Tissue.PALLIDUM: (0.6, 1.0),
    Tissue.BRAINSTEM: (0.6, 1.05),
    Tissue.HIPPOCAMPUS: (-0.15, 0.2),
    Tissue.AMYGDALA: (-0.1, 0.2),
    Tissue.ACCUMBENS: (-0.1, 0.25),
    Tissue.VENTRAL_DC: (0.6, 1.0),
    Tissue.NERVE: (0.5, 1.0),
}

#: Where T2 matters, iron darkens some nuclei, and the limbic grey matter is brighter.
_T2_WHITENESS = {
    **_WHITENESS,
    Tissue.CEREBELLAR_CORTEX: (-0.3, 0.4),
    Tissue.THALAMUS: (0.25, 0.95),
    Tissue.CAUDATE: (-0.1, 0.6),
    Tissue.PUTAMEN: (0.1, 1.1),
    Tissue.PALLIDUM: (0.8, 2.0),
    Tissue.HIPPOCAMPUS: (-0.5, 0.1),
    Tissue.AMYGDALA: (-0.4, 0.1),
    Tissue.VENTRAL_DC: (0.6, 1.3),
}


@dataclass(frozen=True)
class Contrast:
    """The range of each intensity. `lining` is what the ventricles' walls add.

    The fluid that touches the brain looks like it, by the strength `seam`.
    """

    grey: Range
    fluid: Range
    lesion: Range
    muscle: Range
    whiteness: Mapping[Tissue, Range]
    lining: Range = (0, 0)
    seam: Range = (0, 0)
    fat: Range = (0.3, 2.6)


CONTRASTS = {
    "t1": Contrast((0.48, 0.85), (0.05, 0.42), (0.45, 0.85), (0.3, 0.8), _WHITENESS, (-0.2, 0)),
    "t2": Contrast(
        (1.15, 1.75), (2.0, 4.2), (1.45, 2.6), (0.3, 0.9), _T2_WHITENESS, fat=(0.4, 3.5)
    ),
    "flair": Contrast(
        (1.05, 1.5), (0.04, 0.6), (1.4, 2.3), (0.3, 1.0), _T2_WHITENESS, (0, 0.5), (0, 1.6)
    ),
    "pd": Contrast((1.08, 1.4), (0.8, 1.7), (1.25, 1.7), (0.6, 1.2), _T2_WHITENESS),
}
CONTRASTS["other"] = replace(CONTRASTS["pd"], grey=(0.35, 1.8), fluid=(0, 3), lesion=(0.3, 2.2))


def paint(body: Body, contrast: Contrast, rng: np.random.Generator) -> Floats:
    """The head as a perfect scanner would show it, with brain tissue at about 1."""
    grey, fluid = rng.uniform(*contrast.grey), rng.uniform(*contrast.fluid)
    fluid = min(fluid, 0.55 * grey) if contrast.fluid[1] < 1 else fluid
    shape = body.tissues.shape
    fine, broad = (smooth_field(shape, rng.uniform(*mm), rng) for mm in ((2, 4), (6, 16)))
    brain = grey + (1 - grey) * _whiteness(body, contrast, fine, broad, rng)
    brain += (fluid - brain) * _fluid_share(body, fine, rng)
    brain += (
        rng.uniform(*contrast.lining)
        * ramp(body.to_ventricle, 2.5 + rng.random(), 0.5)
        * ramp(broad, -1.5, 1.5)
    )
    lesions = body.tissues == Tissue.LESION
    if lesions.any():
        core = blurred(lesions.astype(np.float32), [rng.uniform(0.4, 1.2)] * 3)
        brain += (rng.uniform(*contrast.lesion) - brain) * core * (1 + 0.2 * broad)
    healthy = among(body.tissues, *(each for each in SOLIDS if each != Tissue.MASS), Tissue.NERVE)
    image = np.where(healthy, brain, _others(body, contrast, grey, fluid, fine, broad, rng))
    if seam := rng.uniform(*contrast.seam):
        touch = blurred(healthy.astype(np.float32), [0.7] * 3) * among(body.tissues, *FLUIDS)
        inner = np.where(body.tissues == Tissue.CSF, np.float32(0.5), np.float32(1))
        image += np.minimum(2 * seam * inner * touch, 1) * (grey - image)
    return np.asarray(np.maximum(image, 0) / np.float32((1 + grey) / 2), np.float32)


def _whiteness(
    body: Body, contrast: Contrast, fine: Floats, broad: Floats, rng: np.random.Generator
) -> Floats:
    """Real nuclei fade into the white matter, and none is even."""
    table, texture = np.ones((2, len(Tissue)), np.float32)
    for tissue, limits in contrast.whiteness.items():
        table[tissue] = rng.uniform(*limits)
    texture *= rng.uniform(0.01, 0.08, len(Tissue))
    texture[[Tissue.CEREBELLAR_CORTEX, Tissue.VENTRAL_DC]] = rng.uniform(0.05, 0.25, 2)
    texture[[Tissue.HIPPOCAMPUS, Tissue.BRAINSTEM]] = rng.uniform(0.04, 0.16, 2)
    sharp = table.take(body.tissues)
    outer = ramp(np.abs(body.axes()[0]), 6, 24) - np.float32(0.45)
    sharp += (body.tissues == Tissue.THALAMUS) * outer * rng.uniform(0.1, 0.7)
    deep = (Tissue.THALAMUS, Tissue.PALLIDUM, Tissue.VENTRAL_DC, Tissue.CEREBELLAR_WHITE)
    soft = among(body.tissues, *deep) | (body.tissues == Tissue.WHITE) & (rng.random() < 0.4)
    whiteness = np.where(soft, blurred(sharp, [rng.uniform(0.3, 1.2)] * 3), sharp)
    # The cortex is whiter where it meets the white matter, and in its myelinated areas.
    myelin = rng.uniform(0, 0.2) * ramp(body.to_white, 2.5, 1) + rng.uniform(0, 0.12) * broad
    whiteness += myelin * (body.tissues == Tissue.CORTEX)
    return np.asarray(whiteness + texture.take(body.tissues) * (fine + 0.7 * broad))


def _fluid_share(body: Body, fine: Floats, rng: np.random.Generator) -> Floats:
    """The maps leave out narrow sulci, the cerebellum's fissures, and perivascular spaces."""
    sulci = rng.uniform(0, 0.45) * ramp(body.to_white, 2.2, 4) * (body.tissues == Tissue.CORTEX)
    table = np.zeros(len(Tissue), np.float32)
    table[[Tissue.CEREBELLAR_CORTEX, Tissue.HIPPOCAMPUS]] = rng.uniform(0, [0.5, 0.3])
    spaces = rng.uniform(0, 0.6) * ramp(-fine, 2.4, 3.2)
    return np.asarray(sulci + table.take(body.tissues) * ramp(-fine, 0.6, 1.8) + spaces)


def _others(
    body: Body,
    contrast: Contrast,
    grey: float,
    fluid: float,
    fine: Floats,
    broad: Floats,
    rng: np.random.Generator,
) -> Floats:
    """All but the brain's own tissue. Each voxel lies between two intensities of its kind."""
    fat, muscle, bone = (
        rng.uniform(*contrast.fat),
        rng.uniform(*contrast.muscle),
        rng.uniform(0, 0.2),
    )
    ends = np.zeros((len(Tissue), 2), np.float32)
    ends[list(FLUIDS)] = fluid * rng.uniform(0.9, 1.1, (len(FLUIDS), 2))
    ends[Tissue.CSF, 1] = fluid + rng.uniform(0, 0.4) * (muscle - fluid)
    ends[Tissue.EYE] = fluid * rng.uniform(0.7, 1.3)
    ends[Tissue.CHOROID] = fluid + rng.uniform(0.2, 1.1, 2) * (grey - fluid)
    ends[Tissue.MASS] = rng.uniform(0.3, 1.3) * grey, rng.uniform(0.4, 2.2)
    if rng.random() < 0.4:
        ends[Tissue.MASS] = rng.choice([grey, grey, rng.uniform(0.4, 2)]) * rng.uniform(
            0.93, 1.07, 2
        )
    for vessel in (Tissue.ARTERY, Tissue.VEIN):
        ends[vessel] = rng.uniform(0.05, 2.2 if rng.random() < 0.25 else 0.8, 2)
    ends[Tissue.SOFT], ends[Tissue.MUSCLE] = (muscle, fat), muscle
    ends[Tissue.MUCOSA] = muscle, rng.uniform(0.4, max(1.2, fluid))
    ends[Tissue.SKIN] = rng.uniform(0.3, 1) * muscle, rng.uniform(muscle, max(fat, muscle))
    ends[Tissue.BONE] = bone, bone + rng.uniform(0, 0.25)
    ends[Tissue.MARROW] = rng.uniform(0.1, 0.8), rng.uniform(0.2, 1) * fat
    # Fat lies under the skin, and muscle nearer the skull.
    layered = (
        (body.tissues == Tissue.SOFT) * (2 * ramp(body.to_cavity, 5, 13) - 1) * rng.uniform(0, 1.5)
    )
    mix = ramp(broad + 0.5 * fine + layered + rng.normal(0, 0.4), -0.6, 0.6)
    image = ends[:, 0].take(body.tissues) + mix * (ends[:, 1] - ends[:, 0]).take(body.tissues)
    # The maps' CSF takes in the dura, and on a T2 its outermost part is dark.
    dura = ramp(body.to_cavity + 0.5 * broad, *(np.array([-1.0, 0]) - rng.uniform(0, 1.8)))
    dura *= body.tissues == Tissue.CSF
    return np.asarray(image + dura * (rng.uniform(0.1, 0.9) - image))
