from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.search import Search
from gmrfseg.runs.describing import describe_run

from .model import ToyModel


def build(request, options):
    subject = request.subject(options)
    anatomy, lattice, *_ = find_anatomy(subject, Search())
    values = subject.values(lattice)
    model = ToyModel(values[0], options.cut, anatomy.grid.voxel_ml)
    return model, describe_run("toy", subject, anatomy, values, class_names=["dark", "bright"])
