"""What a run analysed, and how. It is fixed before sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.base.findings import Finding
from gmrfseg.base.parts import Part
from gmrfseg.base.version import __version__
from gmrfseg.io.grid import Grid
from gmrfseg.machine.kernels import Array, Floats


@dataclass(frozen=True, eq=False)
class RunRecord:
    """Code reads its `constants` and `settings` through a `Part`, never by a key.

    Attributes
    ----------
    values
        The intensities at the sites, in the scan's units, (channels, sites).
    constants
        Other arrays that the outputs need.
    inputs, settings
        The files by role, and every setting as it was resolved.
    digest
        A hash of all the data that the model sees.
    class_names
        In the model's order; empty for a class with no name.
    bounds
        The upper bounds of priors that an estimate may come to rest on.
    findings
        Those about the input. Those about the result are made anew from the chains.
    """

    pipeline: str
    anatomy: Anatomy
    values: Floats
    constants: dict[str, NDArray[Any]]
    inputs: dict[str, Any]
    settings: dict[str, Any]
    digest: str
    class_names: list[str]
    bounds: dict[str, float]
    findings: list[Finding]
    version: str = __version__

    @property
    def grid(self) -> Grid:
        return self.anatomy.grid

    @property
    def voxels(self) -> NDArray[np.uint32]:
        return self.anatomy.voxels

    @property
    def files(self) -> "Files":
        return Files.read(self.inputs)

    @property
    def effort(self) -> "Effort":
        return Effort.read(self.settings)


@dataclass(frozen=True)
class Files(Part):
    """Those of a run's inputs that its outputs depend on. A scan is `placed` by its geometry."""

    scan: str = ""
    manifest: str | None = None
    lesions: str | None = None
    flair: str | None = None
    placed: bool = True


@dataclass(frozen=True)
class Effort(Part):
    seed: int = 0
    threads: int = 1


@dataclass(frozen=True, eq=False)
class Preview(Part):
    """A whole slice of the scan across each axis, so that the report can show the mask's edge."""

    slice_indices: NDArray[np.int64]
    slice0: Floats
    slice1: Floats
    slice2: Floats


@dataclass(frozen=True, eq=False)
class ClassChoice(Part):
    """Each number of classes that was tried, with its information criterion, (numbers, 2)."""

    criterion: Array
