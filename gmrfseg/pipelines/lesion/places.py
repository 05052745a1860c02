"""Where a lesion lies, in the terms of the McDonald criteria."""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.pipelines.lesion.measures import Measures

#: What each site is in or beside, as bits.
_INFRATENTORIAL, _VENTRICLE, _CORTEX = 1, 2, 4

#: A voxel touches a ventricle within this many mm of its CSF, and the cortex within this many of
#: the cortex's outer surface. Both allow for the blur that keeps an outline away from CSF.
_VENTRICLE_MM, _CORTEX_MM = 3.0, 4.0


def surroundings(measures: Measures) -> NDArray[np.uint8]:
    regions = measures.placement.regions
    return np.asarray(
        _INFRATENTORIAL * (regions["infratentorial"] > 0.5)
        + _VENTRICLE * (measures.to_ventricle <= _VENTRICLE_MM)
        + _CORTEX * ((measures.to_cortex <= _CORTEX_MM) | (regions["cortex"] > 0.5)),
        np.uint8,
    )


def place_names(bits: NDArray[np.uint8], labels: NDArray[np.integer]) -> NDArray[np.str_]:
    """Each lesion's place, from the `surroundings` of its voxels. `labels` count from 0."""

    def share(bit: int) -> NDArray[np.float64]:
        return np.asarray(np.bincount(labels, bits & bit > 0) / np.bincount(labels))

    return np.select(
        [share(_INFRATENTORIAL) > 0.5, share(_VENTRICLE) > 0, share(_CORTEX) > 0],
        ["infratentorial", "periventricular", "juxtacortical"],
        "deep",
    )
