"""The outputs that tie a brain's run to the template: both transforms, and maps on its grid."""

from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from nibabel.nifti1 import Nifti1Header
from numpy.typing import NDArray

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.subject import Subject
from gmrfseg.anatomy.template_space import TemplateSpace, template_grid
from gmrfseg.anatomy.transform_file import write_transform
from gmrfseg.base.errors import InputError
from gmrfseg.inference.lattice import scatter
from gmrfseg.io.volume import Volume
from gmrfseg.runs.options import TemplateOptions
from gmrfseg.runs.outputs import Outputs

TO_TEMPLATE, FROM_TEMPLATE = "scan_to_template.h5", "template_to_scan.h5"


def check_template_space(subject: Subject, anatomy: Anatomy, options: TemplateOptions) -> None:
    if options.template_space and not anatomy.to_template:
        raise InputError(
            f"{subject.scan.name} was not recognised as an MRI of a human brain, so the template "
            "cannot be fitted to it; check its orientation, or leave out --template-space."
        )


class TemplateOutputs(Outputs):
    FILES = (TO_TEMPLATE, FROM_TEMPLATE)

    #: The maps that ``--template-space`` adds, and whether each is modulated.
    IN_THE_TEMPLATE: ClassVar[dict[str, bool]] = {}

    def _has(self, name: str) -> bool:
        # Releases without this setting wrote no transforms.
        asked = self.record.settings.get("template_space")
        if name in self.FILES:
            return asked is not None and self.record.anatomy.to_template is not None
        return bool(asked) if name in self.IN_THE_TEMPLATE else super()._has(name)

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        if not self._has(TO_TEMPLATE):
            return {}
        return {
            TO_TEMPLATE: lambda path: write_transform(path, self._space.to_scan),
            FROM_TEMPLATE: lambda path: write_transform(path, self._space.to_template),
        }

    def header_and_pieces(self, name: str) -> tuple[Nifti1Header, Iterator[NDArray[Any]]]:
        if name not in self.IN_THE_TEMPLATE:
            return super().header_and_pieces(name)
        grid, space = self.record.grid, self._space
        own = Volume(scatter(self.at_sites(name), self.record.voxels, grid.shape), grid.affine_mm)
        values = space.modulated(own) if self.IN_THE_TEMPLATE[name] else space.resampled(own)
        return template_grid().header(np.dtype(np.float32)), iter([values.ravel(order="F")])

    @cached_property
    def _space(self) -> TemplateSpace:
        assert self.record.anatomy.to_template
        return TemplateSpace(self.record.anatomy.to_template)
