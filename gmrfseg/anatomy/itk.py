"""Handing volumes to SimpleITK. They keep their RAS coordinates: only its files would need LPS."""

from collections.abc import Iterator
from contextlib import contextmanager

import SimpleITK as sitk  # noqa: N813

from gmrfseg.io.volume import Volume


def itk_image(volume: Volume) -> sitk.Image:
    image = sitk.GetImageFromArray(volume.data.T)
    image.SetSpacing(volume.spacing)
    image.SetOrigin(volume.affine[:3, 3])
    image.SetDirection((volume.affine[:3, :3] / volume.spacing).ravel())
    return image


@contextmanager
def one_thread() -> Iterator[None]:
    """ITK's sums round differently on several threads, and the result must not depend on them."""
    before = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    try:
        yield
    finally:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(before)
