"""From a subject and the options to the prediction."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrfseg.anatomy.template import template
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note, warning
from gmrfseg.base.words import counted
from gmrfseg.io.files import sha256
from gmrfseg.io.read import Source
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.lesion.candidates import NEEDED, NEEDED_SINCE_3, OBJECT_SPANS, OUTLINE_SPANS
from gmrfseg.pipelines.lesion.checks import LARGE_MASS, contrast_findings
from gmrfseg.pipelines.lesion.classifier import (
    BUILT_IN,
    EARLIER_BUILT_IN,
    FORMAT,
    Classifier,
    read_classifier,
)
from gmrfseg.pipelines.lesion.features import SPANS, Features
from gmrfseg.pipelines.lesion.measures import Measures
from gmrfseg.pipelines.lesion.model import Prediction, predict
from gmrfseg.pipelines.lesion.options import LesionOptions
from gmrfseg.pipelines.lesion.placement import overlap, place
from gmrfseg.pipelines.lesion.places import surroundings
from gmrfseg.pipelines.lesion.record import LesionArrays, LesionSettings
from gmrfseg.pipelines.lesion.t1 import read_t1, with_t1
from gmrfseg.runs.describing import describe_run
from gmrfseg.runs.options import LESION_THRESHOLD
from gmrfseg.runs.record import RunRecord
from gmrfseg.runs.request import Request

_TERMS = " The terms of the Ljubljana scans are in doubt; see NOTICE."


def build(request: Request, options: LesionOptions) -> tuple[Prediction, RunRecord]:
    scan, earlier = request.scan, request.earlier
    path = _built_in(earlier) if options.model is None else Path(options.model)
    classifier, built_in = read_classifier(path), path in (BUILT_IN, *EARLIER_BUILT_IN)
    _check_inputs(classifier, "The built-in model" if built_in else str(path), options.channels)
    scan.volume()
    flair = request.subject(replace(options, channels=()))
    t1 = read_t1(flair, options.channels[0]) if options.channels else None
    # A run that began before format 3 has no stored priors, and goes on with the features it had.
    version = 1 if earlier and not earlier.anatomy.structures else FORMAT.version_of(path)
    with Team(request.threads) as team:
        anatomy, placement = place(
            flair,
            team,
            extract_brain=options.extract_brain,
            earlier=request.earlier_anatomy,
            version=version,
        )
        subject = with_t1(flair, t1, anatomy.mask, needed=classifier.needs_t1)
        if classifier.needs_t1 and len(subject.channels) < 2:
            raise InputError(f"The T1 shows none of the brain of {scan.name}; check both files.")
        values = subject.values(placement.lattice)
        measures = Measures(values, placement, team)
        features = Features.of(measures, scan.grid, _names(classifier, has_t1=len(values) > 1))
    few_patients = bool(classifier.training.get("settings", {}).get("augment")) and (
        not earlier or LesionSettings.read(earlier.settings).few_patients
    )
    threshold = options.threshold or LESION_THRESHOLD
    model = predict(classifier, features, placement.lattice.size, threshold, few_patients)

    subject.journal.add(
        *contrast_findings(scan.name, anatomy.contrast, measures), *LARGE_MASS(measures)
    )
    subject.journal.inputs["model"] = "built-in" if built_in else str(path.absolute())
    subject.journal.add(note("model_origin", _origin(classifier) + _TERMS * built_in))
    for text in classifier.training["warnings"]:
        subject.journal.add(warning("odd_training", f"In training: {text}"))
    one_total = not earlier or LesionSettings.read(earlier.settings).one_total
    stages = classifier.second is not None, one_total, "network" in features.codes
    settings = LesionSettings(threshold, sha256(path), few_patients, *stages)
    white = np.rint(255 * placement.white).astype(np.uint8)
    arrays = LesionArrays(white, _agreement(measures), overlap(anatomy), surroundings(measures))
    return model, describe_run(
        "lesion",
        subject,
        anatomy,
        values,
        settings=[settings],
        arrays=[arrays],
        class_names=["lesion"],
    )


def _built_in(earlier: RunRecord | None) -> Path:
    begun_with = earlier and LesionSettings.read(earlier.settings).model_sha256
    return next((p for p in EARLIER_BUILT_IN if begun_with and sha256(p) == begun_with), BUILT_IN)


def _agreement(measures: Measures) -> float:
    """The share of the variance in the brain that the template's intensities explain."""
    placement, some = measures.placement, slice(None, None, 7)
    expected = template("template").at(placement.positions[:, some])
    values, bins = measures.tissue.values[some], (expected * 32).astype(int)
    means = np.bincount(bins, values) / np.maximum(np.bincount(bins), 1)
    return float(means[bins].var() / (values.var() or 1))


def _names(classifier: Classifier, *, has_t1: bool) -> list[str]:
    """The features to measure."""
    names = [*classifier.voxels.curves]
    if second := classifier.second:
        names += [*NEEDED, *(NEEDED_SINCE_3 if "symmetry" in second.objects.curves else ())]
    return [*names, "t1_darkness"] if second and has_t1 else names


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
