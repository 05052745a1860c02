"""The network's labels for a scan, from a pose that those labels bear out.

The fit to intensities may settle on a thin skull, or miss a tilted head. The network copes with a
rough pose, and its labels then show a better one.
"""

from dataclasses import replace

import numpy as np

from gmrfseg.anatomy.atlases.atlas import CSF
from gmrfseg.anatomy.network.labelling import Labelling, label
from gmrfseg.anatomy.network.warp import pose_of
from gmrfseg.anatomy.recognition import Recognition
from gmrfseg.anatomy.transform import moved
from gmrfseg.machine.threads import Team

#: The network runs again, at most so often, while the brain would move by so many mm on average.
_ROUNDS, _SETTLED_MM = 3, 3.0

#: The darkest voxels of a stripped brain have at most this share of its tissue's intensity. With
#: more, the scan's zero was moved.
_DARKEST = 0.35


def labelled(seen: Recognition, team: Team) -> Labelling:
    atlas, to_template = seen.pose.matcher.atlas, seen.pose.to_atlas
    points, levels = seen.pose.matcher.points, _air_and_tissue(seen)
    for _ in range(_ROUNDS):
        labelling = label(seen.frame, to_template, *levels, team)
        to_template = pose_of(atlas, labelling, team)
        shifts = moved(to_template, points) - moved(labelling.to_box, points)
        if np.linalg.norm(shifts, axis=1).mean() < _SETTLED_MM:
            break
    return replace(labelling, to_template=to_template)


def _air_and_tissue(seen: Recognition) -> tuple[float, float]:
    matcher, inside = seen.pose.matcher, seen.frame.values[seen.frame.mask]
    parts, weights = matcher.likeliest(seen.pose.places)
    solid = np.isfinite(matcher.values) & (weights > 127) & (matcher.atlas.tissue_of[parts] != CSF)
    darkest = float(np.quantile(inside[:: len(inside) // 200_000 + 1], 0.002))
    tissue = float(np.median(matcher.values[solid])) if solid.any() else darkest
    above = 0 if seen.whole_head else _DARKEST / (1 - _DARKEST) * (tissue - darkest)
    air = min(darkest, max(darkest - above, 0))
    return air, tissue if tissue > air else air + 1
