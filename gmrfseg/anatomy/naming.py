"""The names of places in the template."""

from collections.abc import Sequence

import numpy as np

from gmrfseg.anatomy.atlases.atlas import built_in_atlas
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.anatomy.cortex.regions import CORTICES, PARCELS, parcel_at
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team


def names_at(points: Floats, tissue: int | None = None) -> tuple[Sequence[str], Sequence[str]]:
    """The structure at each of `points` (n, 3), and its parcel, which is empty outside the cortex.

    With a `tissue`, it is the structure that would hold that tissue there.
    """
    atlas, each = built_in_atlas(), np.arange(len(points))
    expected = Expectation.at(atlas, np.ascontiguousarray(points, np.float32), Team())
    tissues = expected.tissues.argmax(axis=0) if tissue is None else np.full(len(points), tissue)
    parts = expected.pairs[tissues, (expected.shares[tissues, each] < 0.5).astype(int), each]
    structures = np.array(["", *(s.name for s in atlas.structures)], object)[atlas.row_of[parts]]
    parcels = np.array([parcel.name for parcel in PARCELS], object)[parcel_at(points)]
    parcels[~np.isin(atlas.label_of[parts], CORTICES)] = ""
    return structures.tolist(), parcels.tolist()
