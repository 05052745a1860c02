"""From a subject and the options to the prediction."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note, warning
from gmrfseg.base.words import counted
from gmrfseg.io.files import sha256
from gmrfseg.io.read import Source
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.candidates import NEEDED, OBJECT_SPANS, OUTLINE_SPANS
from gmrfseg.pipelines.lesion.checks import contrast_findings, mass_findings
from gmrfseg.pipelines.lesion.classifier import (
    BUILT_IN,
    FIRST_BUILT_IN,
    Classifier,
    read_classifier,
)
from gmrfseg.pipelines.lesion.features import SPANS, Features
from gmrfseg.pipelines.lesion.measures import Measures
from gmrfseg.pipelines.lesion.model import Prediction, predict
from gmrfseg.pipelines.lesion.options import LESION_THRESHOLD, LesionOptions
from gmrfseg.pipelines.lesion.placement import place
from gmrfseg.pipelines.lesion.places import surroundings
from gmrfseg.pipelines.lesion.t1 import add_t1, complete_t1
from gmrfseg.runs.posterior import Study
from gmrfseg.runs.request import Request
from gmrfseg.runs.study import describe_study
from gmrfseg.runs.subject import load_subject


def build(request: Request, options: LesionOptions) -> tuple[Prediction, Study]:
    scan, earlier = request.scan, request.earlier
    path = _built_in(earlier) if options.model is None else Path(options.model)
    classifier, built_in = read_classifier(path), path in (BUILT_IN, FIRST_BUILT_IN)
    _check_inputs(classifier, "The built-in model" if built_in else str(path), options.channels)
    scan.volume()
    subject = load_subject(scan, replace(options, channels=()), heads="keep")
    for channel in options.channels:
        add_t1(subject, channel)
    with Team(request.threads) as team:
        anatomy = place(subject, team, extract_brain=options.extract_brain, earlier=earlier)
    complete_t1(subject, needed=classifier.needs_t1)
    if classifier.needs_t1 and len(subject.channels) < 2:
        raise InputError(f"The T1 shows none of the brain of {scan.name}; check both files.")
    values = subject.values(anatomy.lattice)
    measures = Measures(values, anatomy)
    features = Features.of(measures, scan.grid, _names(classifier, has_t1=len(values) > 1))
    few_patients = bool(classifier.training.get("settings", {}).get("augment")) and (
        not earlier or earlier.settings.get("few_patients", False)
    )
    threshold = options.threshold or LESION_THRESHOLD
    model = predict(classifier, features, anatomy.lattice.size, threshold, few_patients)

    subject.findings += [*contrast_findings(scan.name, measures), *mass_findings(measures)]
    subject.inputs["model"] = "built-in" if built_in else str(path.absolute())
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
            "few_patients": few_patients,
            "second_stage": classifier.second is not None,
        },
        class_names=["lesion"],
        constants=_constants(measures),
    )


def _built_in(earlier: Study | None) -> Path:
    first = earlier and earlier.settings.get("model_sha256") == sha256(FIRST_BUILT_IN)
    return FIRST_BUILT_IN if first else BUILT_IN


def _names(classifier: Classifier, *, has_t1: bool) -> list[str]:
    """The features to measure."""
    later = [*NEEDED, "t1_darkness"] if has_t1 else NEEDED
    return [*classifier.voxels.curves, *(later if classifier.second else ())]


def _constants(measures: Measures) -> dict[str, NDArray[Any]]:
    anatomy = measures.anatomy
    return {
        "to_template": np.linalg.inv(anatomy.to_scan),
        "white_matter": np.rint(255 * anatomy.white).astype(np.uint8),
        "surroundings": surroundings(measures),
    } | {f"registration_{name}": np.array(value) for name, value in anatomy.fit.items()}


def _check_inputs(classifier: Classifier, name: str, channels: Sequence[Source]) -> None:
    unknown = classifier.voxels.curves.keys() - SPANS.keys()
    if second := classifier.second:
        unknown |= second.outline.curves.keys() - OUTLINE_SPANS.keys()
        unknown |= second.objects.curves.keys() - OBJECT_SPANS.keys()
    if unknown:
        raise InputError(f"{name} uses the unknown feature {min(unknown)}; upgrade gmrfseg.")
    if classifier.needs_t1 and len(channels) != 1:
        raise InputError(f"{name} was trained with a T1; give the subject's as the one --channel.")
    if channels and not classifier.takes_t1:
        raise InputError(f"{name} uses a FLAIR alone; leave out --channel, or train with a T1.")
    if len(channels) > 1:
        raise InputError(f"{name} takes one further image; give only the T1 as --channel.")


def _origin(classifier: Classifier) -> str:
    training = classifier.training
    scans = classifier.patients
    masks = len(training["subjects"]) - scans
    further = f" and {counted(masks, 'further lesion mask')}" if masks else ""
    origin = f"The model was trained on {counted(scans, 'scan')}{further}."
    return f"{origin} {training['description']}".strip()
