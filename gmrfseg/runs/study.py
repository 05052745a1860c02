"""What every pipeline does before sampling: check the run's size, and describe it."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from nibabel import orientations
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import gravest_first
from gmrfseg.base.limits import MAX_CHANNELS
from gmrfseg.inference.lattice import Lattice
from gmrfseg.machine.kernels import Floats
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.subject import Subject


def check_size(subject: Subject, lattice: Lattice, classes: int) -> None:
    channels = sum(channel.data.shape[3] for channel in subject.channels)
    if channels > MAX_CHANNELS:
        raise InputError(
            f"{subject.scan.name} comes with {channels} channels, and the limit is {MAX_CHANNELS}; "
            "pick some, or use --pipeline gmm with --feature."
        )
    check_sites(subject, lattice, classes)


def check_sites(subject: Subject, lattice: Lattice, classes: int) -> None:
    if lattice.size < 2 * classes:
        raise InputError(
            f"The mask of {subject.scan.name} is too small for {classes} classes, with "
            f"{lattice.size} of the {2 * classes} voxels needed; give a larger mask."
        )


def describe_study(
    pipeline: str,
    subject: Subject,
    lattice: Lattice,
    values: Floats,
    *,
    settings: dict[str, Any] | None = None,
    class_names: Sequence[str] = (),
    bounds: dict[str, float] | None = None,
    constants: dict[str, NDArray[Any]] | None = None,
    other_data: Sequence[NDArray[Any]] = (),
    picture: Floats | None = None,
    criteria: Mapping[int, float] | None = None,
) -> Study:
    """The run's description; `Study` explains most of its parts.

    `settings` need hold only what was chosen from the data: the options as given fill in the rest.
    `other_data` is whatever the model sees beside the lattice and `values`.
    `picture` is the volume that the report shows; by default the scan's first. `criteria` are
    those of each number of classes, if that was chosen.
    """
    voxels = lattice.voxels().astype(np.uint32)
    constants = dict(constants or {})
    if criteria:
        constants["criterion"] = np.array([*criteria.items()])
    digest = hashlib.sha256()
    for array in (subject.scan.grid.affine, voxels, values, *other_data):
        digest.update(np.ascontiguousarray(array).data)
    return Study(
        pipeline=pipeline,
        grid=subject.scan.grid,
        voxels=voxels,
        values=values,
        constants=_preview(subject, subject.scan.data[..., 0] if picture is None else picture)
        | constants,
        inputs=subject.inputs,
        settings=settings or {},
        digest=digest.hexdigest(),
        class_names=list(class_names),
        bounds=bounds or {},
        findings=gravest_first(subject.findings),
    )


def _preview(subject: Subject, picture: Floats) -> dict[str, NDArray[Any]]:
    """A whole slice of the scan across each axis, so that the report can show the mask's edge."""
    world_axes = orientations.io_orientation(subject.scan.grid.affine)[:, 0]
    arrays: dict[str, NDArray[Any]] = {"slice_indices": np.zeros(3, np.int64)}
    for axis in range(3):
        profile = np.cumsum(subject.mask.sum(axis=tuple({0, 1, 2} - {axis})))
        # The middle sagittal slice runs between the hemispheres, and shows little tissue.
        share = (0.35, 0.5, 0.6)[int(world_axes[axis])]
        index = arrays["slice_indices"][axis] = np.searchsorted(profile, share * profile[-1])
        plane = np.moveaxis(picture, axis, 0)[index]
        arrays[f"slice{axis}"] = np.array(plane, order="C")
    return arrays
