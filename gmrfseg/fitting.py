"""`gmrfseg.fit`: the one way from a scan to its results."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from gmrfseg.errors import InputError
from gmrfseg.io.read import Source, read_scan
from gmrfseg.job import Job
from gmrfseg.pipelines.choice import Request, choose, prepare
from gmrfseg.potts.tables import Simulation
from gmrfseg.prepare.subject import Images
from gmrfseg.results.result import Result
from gmrfseg.running import computing
from gmrfseg.settings import (
    BetaMethod,
    Contrast,
    FieldKind,
    FieldSampler,
    GmmSettings,
    KineticModel,
    KineticSettings,
    LesionSettings,
    Pipeline,
    PottsSettings,
    Sampling,
    check_choice,
)


def fit(
    scan: Source,
    *,
    output: str | os.PathLike[str] | None = None,
    pipeline: Pipeline = "auto",
    mask: Source | None = None,
    classes: int | Literal["auto"] | None = None,
    channels: Sequence[Source] = (),
    series: str | int | None = None,
    resample: bool = False,
    chains: int = Sampling.chains,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = Sampling.seed,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
    beta: float | None = None,
    beta_method: BetaMethod | None = None,
    beta_max: float | None = None,
    neighbours: int | None = None,
    bias: bool = True,
    bias_smoothness: float | None = None,
    pv: bool = True,
    contrast: Contrast | None = None,
    priors: Mapping[str, Source] | None = None,
    extract_brain: bool = False,
    feature: str | None = None,
    field: FieldKind | None = None,
    field_sampler: FieldSampler | None = None,
    labels: Source | None = None,
    model: str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    frames: str | os.PathLike[str] | None = None,
    blood: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
    kinetic_model: KineticModel | None = None,
    reference: Source | None = None,
    blood_pool: Source | None = None,
    left_ventricle: Source | None = None,
    right_ventricle: Source | None = None,
    blood_volume: bool = False,
    delay: bool = False,
    min_k1: float | None = None,
) -> Result:
    """Segment a scan, and return its posterior.

    Notes and warnings go to the logger ``gmrfseg``, and into the result's summary.

    Parameters
    ----------
    scan, mask, channels
        Paths, or nibabel images, on one grid. With no mask, the voxels that are
        neither zero nor NaN are analysed. Each volume of a 4D image is a channel.
    series
        The number, description or UID of the scan's series, in a DICOM folder of several.
    resample
        Resample any image that lies on another grid than the scan, rather than refuse it.
    output
        A folder for the output files. By default nothing is written.
    pipeline
        The model to fit; ``"auto"`` chooses ``"lesion"`` if `model` is given, ``"kinetic"`` for
        a 4D scan with frame timing, ``"gmm"`` for an x-y-time cube, and else ``"potts"``.
    classes
        The number of classes: by default 3, or one for each prior if they name more.
        ``"auto"`` chooses it, as the kinetic pipeline does by default; that counts its noise class.
    chains, warmup, draws
        The number of chains, and of steps that each discards and then keeps. By default they
        discard 40, or more while they drift, and keep 150, or up to 1,000 until they converge.
    seed
        The same input, options and seed give the same result at any number of threads.
    threads
        By default, all that this process may use.
    resume, overwrite
        Continue the run in `output`, or replace it.
    progress
        Called with the phase, the steps that each chain has taken, and the steps planned.
    beta
        Fix the Potts coupling, instead of estimating it.
    beta_method, beta_max
        The estimator of beta, and the upper bound of beta's uniform prior.
    neighbours
        4 or 8 in 2D, and 6, 18 or 26 in 3D; by default the fewest.
    bias, bias_smoothness
        Whether to sample a multiplicative bias field, and its correlation length in mm.
    pv
        Whether a voxel may mix two classes (partial volume).
    contrast
        The first channel's contrast, which names the classes CSF, GM and WM.
    priors
        Prior probability maps, by class name.
    extract_brain
        Find the brain in a whole head, and use it as the mask.
    feature
        Reduce each voxel's series to ``"max"`` (the default for a cube), ``"peak-to-peak"`` or
        ``"pca:N"``. The options from here to `labels` are the gmm pipeline's; those from `beta` up
        to here are the potts pipeline's.
    field, field_sampler
        The prior of the class probabilities, ``"car"`` by default, and how its fields are drawn.
    labels
        A map of voxels whose class is known, with 0 for the others.
    model, threshold
        For the lesion pipeline: a file from `gmrfseg.train`, by default the built-in one, and the
        probability above which a voxel is lesion.
    frames, blood
        Tables of frame times, and of blood samples; by default the PET-BIDS files beside the scan.
        These and all below are the kinetic pipeline's, which also takes the options of beta.
    kinetic_model
        ``"1tcm"`` by default, or ``"srtm"`` if there is a `reference`.
    reference, blood_pool
        Masks whose mean curve is the input: a reference region, or blood.
    left_ventricle, right_ventricle
        Masks whose mean curves spill over into the tissue.
    blood_volume, delay
        Whether each cluster also has a share of whole blood, and a delay of the input.
    min_k1
        A lower bound on K1, below which voxels are noise.

    Raises
    ------
    InputError
        For bad input, before any sampling and before any file is written.
    """
    sampling = Sampling(chains=chains, warmup=warmup, draws=draws, seed=seed)
    count = None if classes == "auto" else classes
    potts = PottsSettings(
        classes=count,
        beta=beta,
        beta_method=beta_method,
        beta_max=beta_max,
        neighbours=neighbours,
        bias=bias,
        bias_smoothness=bias_smoothness,
        pv=pv,
        contrast=contrast,
    )
    gmm = GmmSettings(classes=count, feature=feature, field=field, field_sampler=field_sampler)
    lesion = LesionSettings(model=model, threshold=threshold)
    kinetic = KineticSettings(
        frames=frames,
        blood=(blood,) if isinstance(blood, str | os.PathLike) else tuple(blood or ()),
        kinetic_model=kinetic_model,
        reference=reference,
        blood_pool=blood_pool,
        left_ventricle=left_ventricle,
        right_ventricle=right_ventricle,
        blood_volume=blood_volume,
        delay=delay,
        min_k1=min_k1,
    )
    check_choice("--pipeline", pipeline, Pipeline)
    job = Job.checked(sampling, threads, output, resume, overwrite, progress)
    if mask is not None and extract_brain:
        raise InputError("--mask and --extract-brain both set the mask; leave out one of the two.")
    if not isinstance(channels, Sequence) or isinstance(channels, str):
        raise InputError("channels is a single image; give a list of them.")
    request = Request(
        pipeline=pipeline,
        potts=potts,
        priors=priors or {},
        extract_brain=extract_brain,
        gmm=gmm,
        labels=labels,
        lesion=lesion,
        kinetic=kinetic,
        choose_classes=classes == "auto",
        sampling=sampling,
        simulation=Simulation(job.threads, progress),
    )
    first = read_scan(scan, series=None if series is None else str(series))
    chosen = choose(request, first)
    sources = [scan, mask, labels, model, *channels, *(priors or {}).values()]
    job = job.writing(chosen, [*sources, *vars(kinetic).values(), *kinetic.blood])
    with computing():
        sampler, study = prepare(chosen, request, Images(first, channels, mask, resample))
        del first
        study.inputs.update({} if series is None else {"series": str(series)})
        study = replace(study, settings={"resample": resample} | study.settings)
        with job.claim(sampler):
            posterior = job.sample(sampler, study)
            del sampler
            return job.finish(posterior)
