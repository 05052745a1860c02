"""From tissues to structures: each tissue of a voxel goes to the two structures likeliest there."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.atlases.atlas import Atlas, Structure
from gmrfseg.anatomy.atlases.expectation import Expectation
from gmrfseg.inference.mcmc.diagnostics import Estimate
from gmrfseg.machine.kernels import Array, Floats

COLUMNS = ("index", "name", "volume_ml", "sd", "q025", "q975", "tissue")


def structure_constants(
    atlas: Atlas, expected: Expectation, draws: Array
) -> dict[str, NDArray[Any]]:
    """What ``posterior.h5`` keeps. `draws` are each part's volume under each plausible warp."""
    rows = {structure.index: row for row, structure in enumerate(atlas.structures, 1)}
    row_of = np.array([rows.get(label, 0) for label in atlas.label_of.tolist()])
    volumes = draws @ (row_of[:, None] == np.arange(1, len(rows) + 1))
    table = json.dumps([asdict(structure) for structure in atlas.structures])
    return {
        "structure_table": np.frombuffer(table.encode(), np.uint8),
        "structure_rows": row_of.astype(np.min_scalar_type(len(rows)))[expected.pairs],
        "structure_shares": np.rint(255 * expected.shares).astype(np.uint8),
        "structure_warp_sd": volumes.std(axis=0, ddof=1) / np.maximum(volumes.mean(axis=0), 1e-9),
    }


@dataclass(frozen=True, eq=False)
class Structures:
    """Those constants, read back. The first axis of each array runs over CSF, GM and WM.

    Attributes
    ----------
    rows, shares
        The two structures of each tissue, counted from 1 in `table`, (3, 2, sites); and the
        first one's share, out of 255.
    warp_sd
        What the warp's uncertainty does to each volume, as a share of it.
    """

    table: list[Structure]
    rows: NDArray[np.unsignedinteger]
    shares: NDArray[np.uint8]
    warp_sd: Array

    @classmethod
    def stored_in(cls, constants: Mapping[str, NDArray[Any]]) -> Self:
        table = [Structure(**row) for row in json.loads(constants["structure_table"].tobytes())]
        return cls(
            table, *(constants[f"structure_{name}"] for name in ("rows", "shares", "warp_sd"))
        )

    def labels(self, tissues: NDArray[np.integer]) -> NDArray[np.integer]:
        """The likelier structure of each site's tissue."""
        indices = np.array([0, *(structure.index for structure in self.table)])
        indices = indices.astype(np.uint8 if indices.max() < 256 else np.int32)
        return np.asarray(indices[np.take_along_axis(self.likelier(), tissues[None], axis=0)[0]])

    def likelier(self, sites: slice = slice(None)) -> NDArray[np.unsignedinteger]:
        """The row of each tissue's likelier structure, (3, sites)."""
        return np.where(
            self.shares[:, sites] >= 128, self.rows[:, 0, sites], self.rows[:, 1, sites]
        )

    def volumes(
        self, fractions: Sequence[Floats], totals: Sequence[Estimate], voxel_ml: float
    ) -> list[dict[str, Any]]:
        """The rows of ``structures.tsv``, from each tissue's map and its whole volume.

        A structure's variance is that from the warp, plus its share of each tissue's variance.
        """
        parts, count = np.zeros((3, len(self.table) + 1)), len(self.table) + 1
        for part, fraction, (first, second), share in zip(
            parts, fractions, self.rows, self.shares, strict=True
        ):
            of_first = fraction * (share / np.float32(255))
            part += np.bincount(first, of_first, count) + np.bincount(
                second, fraction - of_first, count
            )
        parts = parts[:, 1:] * voxel_ml
        volumes, per_ml = (
            parts.sum(axis=0),
            [total.sd**2 / max(total.mean, 1e-30) for total in totals],
        )
        sds = np.sqrt(per_ml @ parts + (self.warp_sd * volumes) ** 2)
        return [
            dict(
                zip(
                    COLUMNS,
                    (s.index, s.name, ml, sd, max(ml - 1.96 * sd, 0), ml + 1.96 * sd, s.tissue),
                    strict=True,
                )
            )
            for s, ml, sd in zip(self.table, volumes.tolist(), sds.tolist(), strict=True)
        ]
