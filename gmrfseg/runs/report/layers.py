"""The maps that a reader can scroll through, each as small numbers with a colour and a name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from gmrfseg.inference.lattice import site_by_site
from gmrfseg.runs.classes import ClassOutputs
from gmrfseg.runs.outputs import Outputs
from gmrfseg.runs.report.figures import without_extremes

#: The eye tells few more shades apart, and each further one makes the page larger.
_GREYS, _SHADES = 63, 20

#: A map's range is judged on about so many sites.
_JUDGED = 100_000

_TITLES = {"dseg": "Labels", "structures": "Structures", "parcels": "Parcels"}


@dataclass(frozen=True, eq=False)
class Layer:
    """Each site's code picks from `colours` and `names`, counted from 1. Code 0 is not drawn.

    Attributes
    ----------
    graded
        Whether the codes are the steps of a scale, rather than labels.
    """

    title: str
    codes: NDArray[np.unsignedinteger]
    colours: list[str]
    names: list[str]
    graded: bool

    @classmethod
    def of_labels(
        cls, title: str, labels: NDArray[np.integer], table: Sequence[Mapping[str, Any]]
    ) -> Self:
        """The table's indices rise."""
        indices = np.array([0, *(row["index"] for row in table)])
        kind = np.min_scalar_type(len(table))
        codes = site_by_site(lambda part: np.searchsorted(indices, part).astype(kind), labels)
        colours, names = ([row[key] for row in table] for key in ("color", "name"))
        return cls(title, codes, colours, names, graded=False)

    @classmethod
    def of_values(
        cls,
        title: str,
        values: NDArray[np.floating],
        colour_map: str,
        limits: tuple[float, float] | None = None,
        *,
        clear_lowest: bool = False,
    ) -> Self:
        """By default the limits leave out the extremes. `clear_lowest` lets the scan show there."""
        low, high = limits or usual_range(values)
        steps = _GREYS if colour_map == "gray" else _SHADES

        def coded(part: NDArray[np.floating]) -> NDArray[np.uint8]:
            with np.errstate(over="ignore"):
                scaled = np.clip((part - low) / (high - low or 1), 0, 1)
            return np.asarray(np.nan_to_num(np.rint(scaled * steps) + 1), np.uint8)

        codes = site_by_site(coded, values)
        if clear_lowest:
            codes[codes == 1] = 0
        colours = [to_hex(each) for each in colormaps[colour_map](np.linspace(0, 1, steps + 1))]
        names = [f"{value:.3g}" for value in np.linspace(low, high, steps + 1)]
        return cls(title, codes, colours, names, graded=True)


def usual_range(values: NDArray[np.floating]) -> tuple[float, float]:
    return without_extremes(values[:: -(-len(values) // _JUDGED)])


def scan_layer(values: NDArray[np.floating]) -> Layer:
    return Layer.of_values("Scan", values, "gray")


def usual_layers(outputs: Outputs) -> list[Layer]:
    """The scan, on which the others are drawn; and any labels, with their uncertainty."""
    layers = [scan_layer(outputs.record.values[0])]
    for name, table in outputs.labels().items():
        layers.append(Layer.of_labels(_TITLES[name], outputs.at_sites(name), table))
    if isinstance(outputs, ClassOutputs):
        limits = 0, max(1, float(outputs.entropy.max()))
        layers.append(
            Layer.of_values("Uncertainty", outputs.entropy, "inferno", limits, clear_lowest=True)
        )
    return layers
