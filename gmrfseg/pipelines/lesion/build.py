"""From a subject and the settings to the prediction."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gmrfseg.errors import InputError
from gmrfseg.io.files import sha256
from gmrfseg.io.read import Source
from gmrfseg.mcmc.posterior import Study
from gmrfseg.pipelines.lesion.anatomy import place
from gmrfseg.pipelines.lesion.classifier import BUILT_IN, Classifier, read_classifier
from gmrfseg.pipelines.lesion.features import SPANS, Features
from gmrfseg.pipelines.lesion.model import Prediction
from gmrfseg.pipelines.study import describe_study
from gmrfseg.prepare.subject import Images, load_subject
from gmrfseg.settings import LESION_THRESHOLD, LesionSettings


def build(
    images: Images, extract_brain: bool, settings: LesionSettings
) -> tuple[Prediction, Study]:
    scan = images.scan
    path = BUILT_IN if settings.model is None else Path(settings.model)
    classifier = read_classifier(path)
    _check_inputs(
        classifier, "The built-in model" if path == BUILT_IN else str(path), images.channels
    )
    subject = load_subject(images, heads="keep")
    for channel in subject.channels:
        channel.volume()
    anatomy = place(subject, extract_brain=extract_brain)
    values = subject.values(anatomy.lattice)
    threshold = settings.threshold or LESION_THRESHOLD
    features = Features.measure(values, anatomy)
    model = Prediction.build(classifier, features, anatomy, scan.grid, threshold)

    if not features.like_a_flair:
        subject.warnings.append(
            f"{scan.name} lacks the contrast of a FLAIR, with dark CSF and cortex brighter than "
            "white matter, so the lesions may be wrong; check that it is the intended scan."
        )
    subject.inputs["model"] = "built-in" if path == BUILT_IN else str(path.absolute())
    subject.notes.append(_origin(classifier))
    subject.warnings += [f"In training: {warning}" for warning in classifier.training["warnings"]]
    return model, describe_study(
        "lesion",
        subject,
        anatomy.lattice,
        values,
        settings={
            "threshold": threshold,
            "extract_brain": extract_brain,
            "model_sha256": sha256(path),
        },
        class_names=["lesion"],
        bounds={},
        constants={
            "to_template": np.linalg.inv(anatomy.to_scan),
            "white_matter": np.rint(255 * anatomy.white).astype(np.uint8),
        }
        | {f"registration_{name}": np.array(value) for name, value in anatomy.fit.items()},
    )


def _check_inputs(classifier: Classifier, name: str, channels: Sequence[Source]) -> None:
    if unknown := classifier.curves.keys() - SPANS.keys():
        raise InputError(f"{name} uses the unknown feature {min(unknown)}; upgrade gmrfseg.")
    if "t1" in classifier.curves and len(channels) != 1:
        raise InputError(f"{name} was trained with a T1; give the subject's as the one --channel.")
    if "t1" not in classifier.curves and channels:
        raise InputError(f"{name} uses a FLAIR alone; leave out --channel, or train with a T1.")


def _origin(classifier: Classifier) -> str:
    training = classifier.training
    scans = sum(row["flair"] is not None for row in training["subjects"])
    masks = len(training["subjects"]) - scans
    further = f" and {masks} further lesion mask{'s' * (masks != 1)}" if masks else ""
    origin = f"The model was trained on {scans} scan{'s' * (scans != 1)}{further}."
    return f"{origin} {training['description']}".strip()
