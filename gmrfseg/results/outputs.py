"""What a run gives its user. Each family of pipelines has a subclass."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from nibabel.nifti1 import Nifti1Header, Nifti1Image
from nibabel.nifti2 import Nifti2Header, Nifti2Image
from numpy.typing import NDArray
from scipy.special import entr

from gmrfseg.kernels import Floats
from gmrfseg.lattice import scatter
from gmrfseg.mcmc.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Rows:
    """A table that may have no rows."""

    columns: Sequence[str]
    rows: list[dict[str, Any]]


class Outputs(Mapping[str, Nifti1Image]):
    """A run's images by name, each built when it is asked for, and its pipeline's own tables.

    The attribute of a map's name holds its values at the sites, (sites,) or (volumes, sites).
    """

    #: Every map and table that a run of this kind can have, and the report's template.
    MAPS: ClassVar[tuple[str, ...]] = ("dseg", "probseg", "probsd", "entropy", "mask")
    TABLES: ClassVar[tuple[str, ...]] = ()
    TEMPLATE: ClassVar[str]

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.study = posterior, posterior.study
        self._names = [name for name in self.map_names(self.study.terms) if self._has(name)]

    @classmethod
    def map_names(cls, terms: Sequence[str]) -> Sequence[str]:
        """`MAPS`, and any that are named after a regression's terms."""
        return cls.MAPS

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Nifti1Image:
        if name not in self:
            raise KeyError(name)
        header, volumes = self.header_and_volumes(name)
        data = np.stack([volume.T for volume in volumes]).T.reshape(
            header.get_data_shape(), order="F"
        )
        kind: Any = Nifti2Image if isinstance(header, Nifti2Header) else Nifti1Image
        image: Nifti1Image = kind(data, header.get_best_affine(), header)
        return image

    def header_and_volumes(self, name: str) -> tuple[Nifti1Header, Iterator[NDArray[Any]]]:
        values, grid = np.atleast_2d(self.at_sites(name)), self.study.grid
        outside = int(name == "bias")
        volumes = (scatter(row, self.study.voxels, grid.shape, outside) for row in values)
        return grid.header(values.dtype, len(values)), volumes

    def at_sites(self, name: str) -> NDArray[Any]:
        return np.asarray(getattr(self, name))

    def total_sd(self, means: str, variances: str) -> Floats:
        """From the maps of each draw's conditional mean and variance."""
        within = np.maximum(self.posterior.mean(variances), 0)
        return np.asarray(np.sqrt(self.posterior.sd(means) ** 2 + within))

    def tables(self) -> dict[str, Rows]:
        """Those of `TABLES`."""
        return {}

    def warnings(self) -> Iterator[str]:
        """Doubts about the result that are the pipeline's own."""
        return iter(())

    def summary(self) -> dict[str, Any]:
        """The pipeline's own keys of ``summary.json``."""
        return {}

    def pictures(self) -> dict[str, "Figure"]:
        """The figures that `TEMPLATE` shows. matplotlib is slow to import: do so in here."""
        raise NotImplementedError

    def _has(self, name: str) -> bool:
        return True

    @cached_property
    def probseg(self) -> Floats:
        return summing_to_one(self.posterior.mean("probability"))

    @property
    def probsd(self) -> Floats:
        return self.posterior.sd("probability")

    @cached_property
    def dseg(self) -> NDArray[np.uint8]:
        return np.asarray(self.probseg.argmax(axis=0).astype(np.uint8) + 1)

    @cached_property
    def entropy(self) -> Floats:
        return bits(self.probseg)

    @property
    def mask(self) -> NDArray[np.uint8]:
        return np.ones(len(self.study.voxels), np.uint8)


def summing_to_one(means: Floats) -> Floats:
    """Remove the rounding error that running means gather."""
    np.maximum(means, 0, out=means)
    means /= means.sum(axis=0)
    return means


def bits(probabilities: Floats) -> Floats:
    return np.asarray(sum(entr(row) for row in probabilities) / np.float32(np.log(2)))
