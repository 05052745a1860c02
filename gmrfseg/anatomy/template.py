"""The MNI152 template: the skull-stripped ICBM 2009a T1 that nilearn ships, and its tissues."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np
from nibabel.nifti1 import Nifti1Image

from gmrfseg.io.volume import Volume

TemplateMap = Literal["template", "brain_mask", "gm_template", "wm_template"]

#: Brain extraction works on voxels of about this size.
WORKING_MM = 2.0


@cache
def template(name: TemplateMap) -> Volume:
    """From 0 to 1, at the working resolution."""
    return full_template(name).coarsened(WORKING_MM)


def full_template(name: TemplateMap) -> Volume:
    """At 1 mm. Its file is read directly where it is found, as importing nilearn takes a second."""
    if name == "brain_mask":
        t1 = full_template("template")
        return Volume((t1.data > 0.2).astype(np.float32), t1.affine)
    spec, kind = find_spec("nilearn"), {"gm_template": "gm", "wm_template": "wm"}.get(name, "t1")
    assert spec
    file = f"datasets/data/mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz"
    if (path := Path(str(spec.origin)).parent / file).exists():
        image = Nifti1Image.from_filename(path)
    else:
        from nilearn import datasets

        tissues = {"gm": datasets.load_mni152_gm_template, "wm": datasets.load_mni152_wm_template}
        image = tissues.get(kind, datasets.load_mni152_template)(resolution=1)
    values = np.asarray(image.dataobj).astype(np.float32)
    return Volume(values / values.max(), np.asarray(image.affine))
