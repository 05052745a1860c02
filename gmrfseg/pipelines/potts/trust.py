"""How far each structure's volume can be trusted: its `quality`, and what that adds to its SD.

Each kind of evidence is scaled so that 1 is its limit, which no ordinary public scan reached.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from gmrfseg.anatomy.network.layout import LESION
from gmrfseg.anatomy.structures import Structures
from gmrfseg.base.findings import Finding, doubt, warning
from gmrfseg.machine.kernels import Array

#: The network's Dice with the atlas may fall short of the usual one by this share.
_MOST_DISAGREEMENT = 0.28

#: The network's SD of a volume may be this share of it.
_MOST_WAVERING = 0.1

#: The intensities may make a volume this many times larger, or smaller, than its prior's.
_MOST_SURPRISE = 1.7

#: The last two are judged only in grey or white matter that is expected to hold so many ml.
_LEAST_ML = 0.8

#: A structure is cut if this share of it is out of view.
_CUT = 0.05

#: As evidence grows from the first to the second, the SD gains up to this share of the volume.
_WIDENING = (0.75, 3.0, 0.5)


@dataclass(frozen=True, eq=False)
class Trust:
    """For each structure, the strongest `evidence` against it, and the share that is `unseen`.

    `sizes` are the larger of its volume and its prior's, in ml.
    """

    names: list[str]
    evidence: Array
    unseen: Array
    sizes: Array

    @classmethod
    def of(cls, structures: Structures, volumes: Array, sds: Array, voxel_ml: float) -> Self:
        """`sds` are shares of the `volumes`. Only intensities can speak against an atlas."""
        names, none = [each.name for each in structures.listed], np.zeros(len(volumes))
        if structures.unseen is None or structures.tissues is None:
            return cls(names, none, none, volumes)
        expected = (
            structures.sums([each / np.float32(255) for each in structures.tissues]).sum(axis=0)
            * voxel_ml
        )
        solid = [each.tissue != "CSF" and each.index != LESION for each in structures.listed]
        judged = (expected > _LEAST_ML) & solid
        surprise = np.abs(np.log((volumes + 1e-6) / (expected + 1e-6))) / np.log(_MOST_SURPRISE)
        evidence = [judged * surprise]
        if structures.agreement is not None:
            evidence += [(1 - structures.agreement) / _MOST_DISAGREEMENT]
            evidence += [judged * sds / _MOST_WAVERING]
        return cls(
            names, np.max(evidence, axis=0), structures.unseen, np.maximum(volumes, expected)
        )

    @property
    def qualities(self) -> list[str]:
        marks = np.select([self.unseen > _CUT, self.evidence > 1], ["cut", "doubtful"], "good")
        return [str(mark) for mark in marks]

    @property
    def sds(self) -> Array:
        """In ml. Another scan may show what this one lacks."""
        first, last, most = _WIDENING
        unseen = np.where(self.unseen > _CUT, np.minimum(self.unseen, 0.9), 0)
        doubted = np.interp(self.evidence, (first, last), (0, most))
        return np.asarray(self.sizes * np.hypot(doubted, unseen / (1 - unseen)))

    def findings(self) -> Iterator[Finding]:
        marks = np.array(self.qualities)
        doubtful, cut = (
            np.array(self.names)[marks == each].tolist() for each in ("doubtful", "cut")
        )
        if doubtful:
            yield doubt(
                "doubtful_structures",
                f"The shape or the intensity is unlike a usual brain's in {_listed(doubtful)}, as "
                "with very wide ventricles, a mass or missing tissue; check those outlines in the "
                "report. The other structures' volumes may still be used.",
            ).measured(self.evidence[marks == "doubtful"].max(), 1, *doubtful)
        if cut:
            yield warning(
                "structures_cut",
                f"The scan or its mask lacks part of {_listed(cut)}, so only what is in view is "
                "measured.",
            ).measured(self.unseen.max(), _CUT, *cut)


def _listed(names: list[str]) -> str:
    return ", ".join(names if len(names) < 6 else [*names[:4], f"and {len(names) - 4} more"])
