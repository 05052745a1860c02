"""From a subject and the options to the prediction."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note, warning
from gmrfseg.base.words import counted
from gmrfseg.io.files import sha256
from gmrfseg.io.read import Source
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.checks import contrast_findings, mass_findings
from gmrfseg.pipelines.lesion.classifier import BUILT_IN, Classifier, read_classifier
from gmrfseg.pipelines.lesion.features import SPANS, Features
from gmrfseg.pipelines.lesion.model import Prediction
from gmrfseg.pipelines.lesion.options import LESION_THRESHOLD, LesionOptions
from gmrfseg.pipelines.lesion.placement import place
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.request import Request
from gmrfseg.runs.study import describe_study
from gmrfseg.runs.subject import load_subject


def build(request: Request, options: LesionOptions) -> tuple[Prediction, Study]:
    scan = request.scan
    path = BUILT_IN if options.model is None else Path(options.model)
    classifier = read_classifier(path)
    _check_inputs(
        classifier, "The built-in model" if path == BUILT_IN else str(path), options.channels
    )
    subject = load_subject(scan, options, heads="keep")
    for channel in subject.channels:
        channel.volume()
    with Team(request.threads) as team:
        anatomy = place(subject, team, extract_brain=options.extract_brain, earlier=request.earlier)
    values = subject.values(anatomy.lattice)
    threshold = options.threshold or LESION_THRESHOLD
    features = Features.measure(values, anatomy)
    model = Prediction.build(classifier, features, anatomy, scan.grid, threshold)
    if classifier.training.get("settings", {}).get("augment"):
        earlier = request.earlier
        model = replace(
            model, few_patients=not earlier or earlier.settings.get("few_patients", False)
        )

    subject.findings += contrast_findings(scan.name, features.like_a_flair, anatomy.contrast)
    subject.findings += mass_findings(features, anatomy)
    subject.inputs["model"] = "built-in" if path == BUILT_IN else str(path.absolute())
    subject.findings.append(note("model_origin", _origin(classifier)))
    subject.findings += [
        warning("odd_training", f"In training: {text}") for text in classifier.training["warnings"]
    ]
    return model, describe_study(
        "lesion",
        subject,
        anatomy.lattice,
        values,
        settings={
            "threshold": threshold,
            "model_sha256": sha256(path),
            "few_patients": model.few_patients,
        },
        class_names=["lesion"],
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
    scans = classifier.patients
    masks = len(training["subjects"]) - scans
    further = f" and {counted(masks, 'further lesion mask')}" if masks else ""
    origin = f"The model was trained on {counted(scans, 'scan')}{further}."
    return f"{origin} {training['description']}".strip()
