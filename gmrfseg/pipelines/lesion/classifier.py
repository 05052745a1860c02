"""A trained classifier and its file, whose layout docs/model-format.md gives."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gmrfseg.anatomy.volume import Volume
from gmrfseg.inference.star.effects import Span
from gmrfseg.io.hdf5 import Format, attribute, whole_stream
from gmrfseg.machine.kernels import Array

FORMAT = Format("gmrfseg-lesion-model", 1, "lesion model", "the file that gmrfseg train wrote")

BUILT_IN = Path(__file__).with_name("built_in.h5")


@dataclass(frozen=True, eq=False)
class FeatureEffect:
    """One feature's effect on the log odds: at draw d, ``basis @ coefficients[d]`` over `span`."""

    span: Span
    basis: Array
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Classifier:
    """Posterior draws of the effects, and the moments of the spatial one.

    Attributes
    ----------
    intercept, scan_sd
        For each draw, the mean and the SD of the scans' own intercepts.
    spatial_mean, spatial_sd
        In the template's space.
    training
        What it was trained on, and how.
    """

    curves: dict[str, FeatureEffect]
    intercept: Array
    scan_sd: Array
    spatial_mean: Volume
    spatial_sd: Volume
    training: dict[str, Any]

    @property
    def patients(self) -> int:
        """The training scans, without their copies and the masks that came alone."""
        return sum(row["flair"] is not None for row in self.training["subjects"])


def write_classifier(path: Path, classifier: Classifier) -> None:
    arrays = {
        "intercept": classifier.intercept,
        "scan_sd": classifier.scan_sd,
        "spatial/affine": classifier.spatial_mean.affine,
        "spatial/mean": classifier.spatial_mean.data,
        "spatial/sd": classifier.spatial_sd.data,
    }
    for name, curve in classifier.curves.items():
        arrays[f"curves/{name}/span"] = np.array([curve.span.low, curve.span.high])
        arrays[f"curves/{name}/basis"] = curve.basis
        arrays[f"curves/{name}/coefficients"] = curve.coefficients
    with whole_stream(path) as stream, h5py.File(stream, "w") as file:
        file.attrs.update(FORMAT.attributes | {"training": json.dumps(classifier.training)})
        for name, values in arrays.items():
            file.create_dataset(name, data=values, compression="gzip", fletcher32=True)


def read_classifier(path: Path) -> Classifier:
    with FORMAT.open(path) as file:
        curves = {
            name: FeatureEffect(
                Span(*group["span"][()].tolist()), group["basis"][()], group["coefficients"][()]
            )
            for name, group in file["curves"].items()
        }
        mean, sd = (
            Volume(file[f"spatial/{n}"][()], file["spatial/affine"][()]) for n in ("mean", "sd")
        )
        training = json.loads(attribute(file, "training"))
        return Classifier(curves, file["intercept"][()], file["scan_sd"][()], mean, sd, training)
