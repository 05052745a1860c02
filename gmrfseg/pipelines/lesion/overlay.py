"""A scan under the template, by which the lesion pipeline judges the template's fit."""

import numpy as np

from gmrfseg.anatomy.recognition import Recognition
from gmrfseg.anatomy.template import WORKING_MM, TemplateMap, template
from gmrfseg.io.grid import transformed
from gmrfseg.io.resample import scaled_volume
from gmrfseg.io.scan import Scan
from gmrfseg.io.volume import Volume
from gmrfseg.machine.kernels import Floats


class Overlay:
    """A `scan` at the working resolution, with the template's maps where recognition puts them.

    It lacks the bias that was found.
    """

    def __init__(self, scan: Scan, recognition: Recognition) -> None:
        working = scaled_volume(scan).coarsened(WORKING_MM)
        indices = np.indices(working.data.shape).reshape(3, -1)
        points = np.ascontiguousarray(transformed(working.affine, indices).T)
        gains = recognition.pose.matcher.bias.gains(points).reshape(working.data.shape)
        self.scan = Volume(working.data / gains, working.affine)
        self._from_template = recognition.to_template.inverse()

    def __getitem__(self, name: TemplateMap) -> Floats:
        return self._from_template.resampled(template(name), self.scan.data.shape, self.scan.affine)
