"""A run's maps as the 3D files that FSL FAST writes, for scripts that were built on those."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.pipelines.potts.outputs import PottsOutputs


def fast_maps(outputs: PottsOutputs) -> Iterator[tuple[str, NDArray[Any], int]]:
    """Each file's ending, its values at the sites, and its value elsewhere.

    Scripts take ``pve_0`` to ``pve_2`` for CSF, GM and WM, so known tissues have that order in
    every contrast. What a run did not model is written as what it assumed.
    """
    order = outputs.tissue_classes if outputs.has_three_tissues else [*range(len(outputs.probseg))]
    fractions = (outputs.pve if "pve" in outputs else outputs.probseg)[order]
    yield "seg", (np.argsort(order) + 1).astype(np.uint8)[outputs.dseg - 1], 0
    yield "pveseg", fractions.argmax(axis=0).astype(np.uint8) + 1, 0
    yield from ((f"pve_{k}", fraction, 0) for k, fraction in enumerate(fractions))
    restored = outputs.intensities
    fields = outputs.bias if "bias" in outputs else np.ones_like(restored)
    for channel, (field, values) in enumerate(zip(fields, restored, strict=True), 1):
        number = f"_{channel}" if len(fields) > 1 else ""
        yield f"bias{number}", field, 1
        yield f"restore{number}", values, 0
