from gmrfseg.inference.lattice import Lattice
from gmrfseg.runs.study import describe_study
from gmrfseg.runs.subject import load_subject

from .model import ToyModel


def build(request, options):
    subject = load_subject(request.scan, options, heads="keep")
    lattice = Lattice.from_mask(subject.mask)
    values = subject.values(lattice)
    model = ToyModel(values[0], options.cut, request.scan.grid.voxel_ml)
    return model, describe_study("toy", subject, lattice, values, class_names=["dark", "bright"])
