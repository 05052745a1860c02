"""How lesions are shown, whether a run is of their FLAIR or of a T1 beside it."""

from collections.abc import Mapping
from typing import Any

#: Those of ``lesions.tsv``.
COLUMNS = (
    *("index", "volume_ml", "voxels", "x", "y", "z", "mni_x", "mni_y", "mni_z"),
    *("probability", "max_probability", "place"),
)

CAPTION = "The load is the lesions' total volume. The intervals are of what a rater would mark."


def lesions_in_words(lesions: Mapping[str, Any]) -> list[str]:
    """From the summary's ``lesions``: the count with its interval, the load, and its interval."""
    count = "{count} ({count_q025} to {count_q975})".format(**lesions)
    return [count, f"{lesions['volume_ml']:.2f}", "{q025:.2f} to {q975:.2f}".format(**lesions)]
