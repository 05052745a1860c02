"""What the network shows of disease that changes the meaning of a volume: masses and cavities."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gmrfseg.anatomy.atlases.atlas import Atlas
from gmrfseg.anatomy.network.labelling import Labelling
from gmrfseg.anatomy.network.layout import BLOCKS, MASS, OUTER_CSF
from gmrfseg.base.findings import Finding, doubt, warning
from gmrfseg.io.volume import Volume

#: Fluid that is so many blocks wide, 15 mm, is no sulcus or cistern, if the atlas has
#: brain there and it holds so many ml.
_CAVITY_BLOCKS, _LEAST_CAVITY_ML = 7, 15.0


def damage_findings(atlas: Atlas, labelling: Labelling) -> Iterator[Finding]:
    if mass_ml := float(labelling.share_of([MASS])[labelling.masses].sum()) * labelling.block_ml:
        yield doubt(
            "mass",
            f"There seems to be a mass of about {mass_ml:.0f} ml, such as a tumour or a bleed. It "
            "is counted in no tissue, but its edge and the structures near it are uncertain; look "
            "at the map outliers.",
        )
    fluid = ndimage.uniform_filter(labelling.share_of([OUTER_CSF]), _CAVITY_BLOCKS) > 0.92
    inner = Volume(atlas.inside.astype(np.float32), atlas.affine @ np.diag([4, 4, 4, 1]))
    cavity = ndimage.maximum_filter(
        fluid & (inner.resampled(fluid.shape, BLOCKS) > 0.5), _CAVITY_BLOCKS
    )
    cavity_ml = np.count_nonzero(cavity) * labelling.block_ml
    if cavity_ml > _LEAST_CAVITY_ML:
        yield warning(
            "cavity",
            f"There is a cavity of at least {cavity_ml:.0f} ml, as after surgery or a stroke, or a "
            "cyst. It counts as CSF, and each structure has the volume that is left of it.",
        ).measured(cavity_ml, _LEAST_CAVITY_ML)
