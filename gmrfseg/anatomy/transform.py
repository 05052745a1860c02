"""A map from one space's millimetres to another's, as a value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any, Self

import numpy as np

from gmrfseg.anatomy.mesh import Mesh
from gmrfseg.io.grid import Affine, transformed
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats
from gmrfseg.machine.threads import Team

#: A warp is undone by so many steps, each of which goes this share of the way.
_ROUNDS, _DAMPING = 14, np.float32(0.7)

_ALONE = Team()


def moved(affine: Affine, points: Floats) -> Floats:
    """`points` (n, 3) under an affine."""
    matrix = affine.astype(np.float32)
    return np.asarray(points @ matrix[:3, :3].T + matrix[:3, 3])


@dataclass(frozen=True, eq=False)
class _Step:
    """``matrix(point) + mesh(point)``, or if `undone`, the inverse of that."""

    matrix: Affine
    mesh: Mesh | None = None
    undone: bool = False

    @property
    def affine(self) -> Affine:
        return np.asarray(np.linalg.inv(self.matrix), np.float64) if self.undone else self.matrix

    def __call__(self, points: Floats, team: Team) -> Floats:
        affine, mesh = self.affine, self.mesh
        result = moved(affine, points)
        if not mesh:
            return result
        if not self.undone:
            return result + mesh.at(points, team)
        for _ in range(_ROUNDS):
            result += _DAMPING * (moved(affine, points - mesh.at(result, team)) - result)
        return result


@dataclass(frozen=True, eq=False)
class Transform:
    """Affine maps and smooth warps, one after another."""

    _steps: tuple[_Step, ...]

    @classmethod
    def of(cls, affine: Affine, warp: Mesh | None = None) -> Self:
        """The `warp` is a displacement at each point, which is added to its affine image."""
        return cls((_Step(affine, warp),))

    @property
    def affine(self) -> Affine:
        """All but the warps."""
        first, *later = (step.affine for step in self._steps)
        for each in later:
            first = each @ first
        return first

    @property
    def warp(self) -> Mesh | None:
        """That of a transform that `of` made, or that was `tabulated`."""
        (step,) = self._steps
        assert not step.undone
        return step.mesh

    def tabulated(self, corners: Floats, spacing: float) -> Self:
        """The same as one affine and one warp, whose nodes fill the box between the `corners`."""
        if not any(step.mesh for step in self._steps):
            return self.of(self.affine)
        mesh = Mesh.around(corners, spacing)
        nodes = mesh.nodes
        return self.of(self.affine, mesh.with_shifts(self(nodes) - moved(self.affine, nodes)))

    def __call__(self, points: Floats, team: Team = _ALONE) -> Floats:
        """Where `points` (n, 3) go."""
        for step in self._steps:
            points = step(points, team)
        return points

    def then(self, later: Self) -> Self:
        return type(self)((*self._steps, *later._steps))

    def inverse(self) -> Self:
        return type(self)(tuple(replace(s, undone=not s.undone) for s in reversed(self._steps)))

    def resampled(
        self, image: Volume, shape: tuple[int, ...], affine: Affine, *, order: int = 1
    ) -> Floats:
        """An `image` of the first space, on a grid of the second; see `Volume.resampled`."""
        if not any(step.mesh for step in self._steps):
            return Volume(image.data, self.affine @ image.affine).resampled(
                shape, affine, order=order
            )
        targets = np.ascontiguousarray(transformed(affine, np.indices(shape).reshape(3, -1)).T)
        return image.at(self.inverse()(targets).T, order=order, extend=False).reshape(shape)

    def stored(self) -> dict[str, Any]:
        arrays: dict[str, Any] = {}
        for n, step in enumerate(self._steps):
            arrays |= {f"step{n}_matrix": step.matrix, f"step{n}_undone": np.uint8(step.undone)}
            arrays |= {f"step{n}_{k}": v for k, v in vars(step.mesh).items()} if step.mesh else {}
        return arrays

    @classmethod
    def find(cls, stored: Mapping[str, Any]) -> Self | None:
        steps = []
        for name in takewhile(
            lambda name: f"{name}matrix" in stored, map("step{}_".format, count())
        ):
            own = {key.removeprefix(name): v for key, v in stored.items() if key.startswith(name)}
            matrix, undone = own.pop("matrix"), bool(own.pop("undone"))
            steps.append(_Step(matrix, Mesh(**own) if own else None, undone))
        return cls(tuple(steps)) if steps else None
