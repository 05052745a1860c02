"""The warp of an atlas onto a brain, from coarse to fine, and how uncertain it is.

    place in the atlas = affine(point) + displacement(point)

Each round learns every part's intensities and the bias anew, and then takes a Gauss-Newton step on
the likelihood of `matching` under the prior of `mesh`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gmrfseg.anatomy.atlases.matching import Coarse, Matcher
from gmrfseg.anatomy.atlases.pose import Pose
from gmrfseg.anatomy.mesh import Mesh, Stiffness
from gmrfseg.anatomy.transform import Transform, moved
from gmrfseg.io.grid import Affine
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team


class Stage(NamedTuple):
    """A level of the atlas's pyramid, the spacings of points and nodes in mm, and the rounds.

    `stretch` and `bend` are the prior's weights for each cubic millimetre, against 1 for the data's
    log likelihood. `damping` multiplies the data's curvature, and so shortens each step.
    """

    level: int
    points: float
    nodes: float
    rounds: int
    stretch: float = 0.3
    bend: float = 40.0
    damping: float = 1.0


_STAGES = (Stage(2, 4, 16, 4), Stage(1, 4, 8, 6), Stage(0, 2, 5, 6))

#: Points in so many cubic millimetres count as one independent observation.
_INDEPENDENT_MM3 = 100.0

#: The background within so many mm of the mask shows where the brain ends.
_RIM_MM = 8

_ITERATIONS = 15
_DRAWS = 24


class Deformation(NamedTuple):
    """An atlas as it lies on one brain. `matcher` holds the intensities learned."""

    to_atlas: Transform
    matcher: Matcher


def deform_atlas(pose: Pose, coarse: Coarse, team: Team) -> Deformation:
    """`coarse` is the brain alone, and `pose` has learned its intensities."""
    latest = pose.matcher

    def matcher(stage: Stage) -> Matcher:
        nonlocal latest
        latest = _matcher(latest, coarse, stage, team)
        return latest

    return warp(pose.to_atlas, _STAGES, matcher, team)


def warp(
    to_atlas: Affine, stages: Sequence[Stage], matcher_of: Callable[[Stage], Matcher], team: Team
) -> Deformation:
    """From an affine fit, through each of the `stages`."""
    mesh = None
    for stage in stages:
        matcher = matcher_of(stage)
        spacing = stage.nodes * matcher.atlas.unit
        mesh = (
            mesh.refined(matcher.points, spacing) if mesh else Mesh.around(matcher.points, spacing)
        )
        mesh = _improve(mesh, matcher, moved(to_atlas, matcher.points), stage, team)
    return Deformation(Transform.of(to_atlas, mesh), matcher)


def volume_sds(fit: Deformation, coarse: Coarse) -> Array:
    """The SD of each structure's volume under warps that fit about as well, as a share of it.

    The warps are drawn from the normal approximation to the posterior, on the middle stage's mesh.
    """
    matcher = _matcher(fit.matcher, coarse, _STAGES[1], Team())
    points, rng = matcher.points, np.random.default_rng(0)
    mesh = Mesh.around(points, _STAGES[1].nodes * matcher.atlas.unit)
    places, stiffness = fit.to_atlas(points), _stiffness(mesh, matcher, _STAGES[1])
    slopes = matcher(places).slopes
    curvature = mesh.gather(points, slopes)[1]
    temperature = np.float32(np.sqrt(_INDEPENDENT_MM3 / matcher.point_volume))

    def draw(rng: np.random.Generator) -> Array:
        pull = mesh.gather(points, slopes * rng.standard_normal((len(points), 1), np.float32))[0]
        pull += stiffness.noise(pull.shape, rng)
        shifts = temperature * stiffness.solve(curvature, pull, 2 * _ITERATIONS)
        drawn = places + replace(mesh, shifts=shifts).at(points, Team())
        return np.asarray(matcher(drawn, count=True).counts[:-1, :-1].sum(axis=0))

    rows = matcher.atlas.row_of[:, None] == np.arange(1, len(matcher.atlas.structures) + 1)
    volumes = np.array([draw(each) for each in rng.spawn(_DRAWS)]) @ rows
    return np.asarray(volumes.std(axis=0, ddof=1) / np.maximum(volumes.mean(axis=0), 1e-9))


def _matcher(earlier: Matcher, coarse: Coarse, stage: Stage, team: Team) -> Matcher:
    unit = earlier.atlas.unit
    coarse = coarse.coarser(stage.points * unit)
    widths = 2 * np.rint(_RIM_MM * unit / coarse.spacing).astype(int) + 1
    chosen = ndimage.uniform_filter(np.isfinite(coarse.values).astype(np.float32), widths) > 0.15
    return Matcher(
        earlier.atlas, stage.level, coarse, chosen, team, earlier.bias, earlier.densities
    )


def _stiffness(mesh: Mesh, matcher: Matcher, stage: Stage) -> Stiffness:
    """The same prior on any mesh, in units of one point's log likelihood."""
    unit = matcher.atlas.unit
    spacing, scale = mesh.spacing / unit, 1 / (matcher.point_volume * unit**2)
    return Stiffness(scale * stage.stretch * spacing, scale * stage.bend / spacing)


def _improve(mesh: Mesh, matcher: Matcher, rigid: Floats, stage: Stage, team: Team) -> Mesh:
    """`rigid` are the points' places under the affine alone."""
    stiffness, points = _stiffness(mesh, matcher, stage), matcher.points
    places = rigid + mesh.at(points, team)
    matcher.learn_bias(places)
    here = matcher(places, count=True)
    for _ in range(stage.rounds):
        matcher.learn_intensities(here.counts)
        pull, curvature = mesh.gather(points, here.slopes)
        curvature *= np.float32(stage.damping)
        step = stiffness.solve(curvature, pull - stiffness.times(mesh.shifts), _ITERATIONS)
        mesh = replace(mesh, shifts=mesh.shifts + step)
        here = matcher(rigid + mesh.at(points, team), count=True)
    return mesh
