"""From a dynamic scan and the options to the model: every default that depends on the data."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from gmrfseg.anatomy.finding import find_anatomy
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.outline import outline
from gmrfseg.anatomy.search import Search
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note, warning
from gmrfseg.base.limits import MAX_FRAMES
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.potts.estimators import Estimation
from gmrfseg.io.pet.timing import read_timing
from gmrfseg.io.pet_record import PetRecord
from gmrfseg.io.scan import Scan
from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.kinetic.decay import decay_findings
from gmrfseg.pipelines.kinetic.inputs import compartments
from gmrfseg.pipelines.kinetic.kinetics.compartments import Compartments
from gmrfseg.pipelines.kinetic.kinetics.curves import add_response
from gmrfseg.pipelines.kinetic.model import VARIANCE_SHAPE, Activity, KineticMixture
from gmrfseg.pipelines.kinetic.options import KineticOptions
from gmrfseg.pipelines.kinetic.record import Curves, KineticSettings, RegionNames
from gmrfseg.pipelines.kinetic.regions import Regions
from gmrfseg.pipelines.kinetic.screening import faults, usable_frames
from gmrfseg.pipelines.kinetic.search import search
from gmrfseg.pipelines.kinetic.tracer import Tracer
from gmrfseg.pipelines.kinetic.varying.model import VaryingMixture
from gmrfseg.pipelines.kinetic.varying.start import Start
from gmrfseg.runs.describing import check_sites, describe_run
from gmrfseg.runs.record import RunRecord
from gmrfseg.runs.request import Request

log = logging.getLogger("gmrfseg")

#: The most classes that are chosen: as in Zhu's search, and where clusters need tile no gradient.
_MOST_UNIFORM, _MOST_VARYING = 26, 10

#: Beta's default bound is this over the neighbours' total weight: Zhu's is 1, with 8 neighbours.
_TOTAL_PULL = 8.0

#: As shares of the typical curve's peak: the bound on the noise class's mean, and the least SD.
_NOISE_BOUND, _LEAST_SD = 0.03, 1e-3

#: No tissue or blood peaks at this many times the 99th percentile of the voxels' peaks.
_SPIKE = 100.0


def build(
    request: Request, options: KineticOptions
) -> tuple[KineticMixture | VaryingMixture, RunRecord]:
    if options.kinetic_model == "srtm" and not options.has_reference:
        raise InputError("srtm needs a reference region; give --reference or --reference-curve.")
    scan, sampling = replace(request.scan, is_cube=False), request.sampling
    if scan.data.shape[3] > MAX_FRAMES:
        raise InputError(f"{scan.name} has over {MAX_FRAMES:,} frames; average them into fewer.")
    timing = read_timing(scan, None if options.frames is None else Path(options.frames))
    scan, timing, kept = usable_frames(scan, timing, options.drop_frames)
    subject = replace(request, scan=scan).subject(options)
    anatomy, lattice, *_ = find_anatomy(
        subject, Search(outline=_without_spikes, neighbours=options.neighbours)
    )
    subject.journal.inputs["frames"] = str(Path(timing.source).absolute())
    subject.journal.add(*timing.findings, *faults(scan, timing, kept))
    tracer = Tracer(timing, subject.journal.findings)
    check_sites(subject, lattice, options.class_count or 2)
    decay, values = tracer.decay_factors(), lattice.gather(scan.data)
    if values.min() == values.max():
        raise InputError(
            f"{scan.name} is constant inside the mask; check that it is the intended scan."
        )
    values *= decay[:, None].astype(np.float32)
    tissue = _typical_curve(values, tracer.frames.durations, scan)
    regions = (
        None if options.regions is None else Regions.read(subject, options.regions, anatomy.mask)
    )
    kinetics, from_samples = compartments(subject, options, tracer, decay, tissue, kept, regions)
    if len(values) <= len(kinetics.names):
        raise InputError(
            f"{scan.name} has {len(values)} frames, too few for the {len(kinetics.names)} "
            f"parameters {', '.join(kinetics.names)}; give a dynamic scan, or a simpler model."
        )

    bound = None
    if options.beta is None:
        bound = options.beta_max or round(_TOTAL_PULL / max(2 * lattice.weights.sum(), 4), 2)
    least_sd = _LEAST_SD * tissue.max()
    noise = np.maximum(_noise_sd(lattice, values), least_sd)
    activity = _activity(lattice, values, noise, tissue, kinetics)
    estimation = Estimation(options.beta_method or "rcoda", bound, options.beta, request.simulation)
    estimation.check(lattice, external_field=False)
    unfitted = KineticMixture(activity, kinetics, 2, estimation.quick, scan.grid.voxel_ml)
    log.info("Finding the clusters of the %s model.", kinetics.kind)
    most = _MOST_UNIFORM if options.uniform_clusters else _MOST_VARYING
    fwhm = _blur(options, timing.record, subject)
    owners, names = (
        regions.at_sites(lattice, subject) if regions else (np.zeros(lattice.size, np.int32), [])
    )
    with Team(request.threads) as team:
        rng = np.random.default_rng([sampling.seed, 1])
        found, criteria = search(unfitted, options.class_count, most, noise, rng, team)
        model: KineticMixture | VaryingMixture = replace(found, adapt_steps=sampling.first_warmup)
        fit, region_sites = None, None
        if not options.uniform_clusters:
            log.info("Learning how the rates vary within the clusters.")
            start = Start(found, scan.data, decay, fwhm or 0, least_sd, owners)
            model, fit, region_sites = start.model(bool(criteria), request.earlier, rng, team)
    if from_samples:
        subject.journal.add(*decay_findings(found, timing.record.half_life))
    if criteria and model.classes == _MOST_UNIFORM:
        subject.journal.add(
            note(
                "most_classes",
                f"The number of classes is the most that is tried, {most}; -k sets more.",
            )
        )

    source, frames = kinetics.source, kinetics.frames
    curves = [*source, *frames, *(kinetics.blood or ()), *kinetics.ventricles.values()]
    with np.errstate(invalid="ignore", over="ignore"):
        picture = np.nan_to_num(
            scan.data @ (decay * frames.durations / frames.durations.sum()).astype("f4")
        )
    method = estimation.method if bound else None
    settings = KineticSettings(
        fwhm, kinetics.kind, model.classes, bool(criteria), method, bound, lattice.neighbours
    )
    return replace(model, estimation=estimation), describe_run(
        "kinetic",
        subject,
        anatomy,
        values,
        settings=[settings, RegionNames(names)] if regions else [settings],
        arrays=[Curves(*source, *frames), fit, region_sites],
        class_names=["noise"] + [""] * (model.classes - 1),
        beta_max=bound,
        other_data=[*curves, owners] if regions else curves,
        picture=picture,
        criteria=criteria,
    )


def _blur(options: KineticOptions, record: PetRecord, subject: Subject) -> float | None:
    """The full width at half maximum that the maps are corrected for."""
    if options.fwhm is not None:
        return options.fwhm
    if record.filter_fwhm and not options.uniform_clusters:
        subject.journal.add(
            note(
                "blur_from_sidecar",
                f"The maps are corrected for the {record.filter_fwhm:g} mm filter that "
                f"{record.source} names, but not for the scanner's own blur. --fwhm gives the "
                "two together, and --fwhm 0 corrects nothing.",
            )
        )
        return record.filter_fwhm
    remedy = "" if options.uniform_clusters else " --fwhm corrects them."
    subject.journal.add(
        note(
            "blur_uncorrected",
            "The maps and their SDs are of the image as the scanner blurred it, so they understate "
            f"small or thin structures.{remedy}",
        )
    )
    return None


def _without_spikes(subject: Subject) -> Mask:
    """A few extreme voxels would take the clusters, and set every variance."""
    data, mask = subject.scan.data, outline(subject)
    peaks = np.maximum(data.max(axis=3), -data.min(axis=3))
    usual = np.quantile(peaks[mask], 0.99, method="lower")
    spikes = mask & (peaks / _SPIKE > usual) & (usual > 0)
    if spikes.any():
        message = (
            f"{spikes.sum():,} voxels of {subject.scan.name} reach over {_SPIKE:g} times the peak "
            "of nearly all others, and were left out."
        )
        subject.journal.add(warning("spikes_left_out", message))
    return np.asarray(mask & ~spikes)


def _typical_curve(values: Floats, durations: Array, scan: Scan) -> Array:
    """The mean curve of the sites that hold the more active half of all activity."""
    uptake = np.maximum(durations.astype(np.float32) @ values, 0)
    if not uptake.any():
        raise InputError(f"{scan.name} has no positive activity in the mask; check both.")
    ordered = np.sort(uptake)
    totals = np.cumsum(ordered, dtype=np.float64)
    active = uptake >= ordered[np.searchsorted(totals, totals[-1] / 2)]
    return np.asarray(values.mean(axis=1, dtype=np.float64, where=active))


def _noise_sd(lattice: Lattice, values: Floats) -> Array:
    """Each frame's, from the median difference between neighbours."""
    index = lattice.box_of(np.arange(1, lattice.size + 1, dtype=np.uint32)).reshape(-1)
    sites = np.arange(0, lattice.size, -(-lattice.size // 20_000))
    others = index[lattice.positions[sites] + lattice.offsets[:, None]].max(axis=0)
    if not others.any():
        return np.asarray(values.std(axis=1), np.float64)
    differences = values[:, sites[others > 0]] - values[:, others[others > 0] - 1]
    return np.asarray(1.4826 * np.median(np.abs(differences), axis=1) / np.sqrt(2), np.float64)


def _activity(
    lattice: Lattice, values: Floats, noise: Array, tissue: Array, kinetics: Compartments
) -> Activity:
    # Under a lower bound on K1, the noise class must also hold all tissue below that.
    below = np.zeros(len(values))
    add_response(kinetics.source, kinetics.frames, 0.0, 0.0, kinetics.least_k1, 0.0, below)
    # The second term keeps a frame without noise from outweighing all others.
    rates = (VARIANCE_SHAPE - 1) * noise**2 + lattice.size / 2 * (_LEAST_SD * tissue.max()) ** 2
    return Activity(lattice, values, np.maximum(below, _NOISE_BOUND * tissue.max()), rates)
