"""``gmrfseg fit``."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import gmrfseg
from gmrfseg.cli.display import run_and_show
from gmrfseg.cli.options import (
    NO_VALUE,
    Chains,
    Draws,
    Output,
    Overwrite,
    Quiet,
    Resample,
    Resume,
    Seed,
    Threads,
    Warmup,
    panel,
)
from gmrfseg.errors import InputError
from gmrfseg.settings import (
    BIAS_SMOOTHNESS,
    LESION_THRESHOLD,
    BetaMethod,
    Contrast,
    FieldKind,
    FieldSampler,
    KineticModel,
    Pipeline,
    Sampling,
)

_potts = panel("The potts pipeline")
_gmm = panel("The gmm pipeline")
_lesion = panel("The lesion pipeline")
_kinetic = panel("The kinetic pipeline, which also takes --neighbours and the options of beta")


def fit(
    scan: Annotated[
        Path, typer.Argument(help="An image file, or a folder of DICOM files.", readable=False)
    ],
    output: Output = None,
    pipeline: Annotated[
        Pipeline,
        typer.Option(
            help="auto: lesion with --model, kinetic with frames, gmm for a cube, or potts."
        ),
    ] = "auto",
    mask: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Analyse the voxels that are non-zero here.",
            show_default="the scan's foreground",
        ),
    ] = None,
    classes: Annotated[
        str | None,
        typer.Option(
            "-k",
            "--classes",
            metavar="N|auto",
            help="The number of classes; kinetic counts its noise class.",
            show_default="3; for kinetic, auto",
        ),
    ] = None,
    channel: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Another image of the subject; repeatable."),
    ] = None,
    series: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="In a DICOM folder: the series' number, description or UID."
        ),
    ] = None,
    resample: Resample = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    chains: Chains = Sampling.chains,
    warmup: Warmup = None,
    draws: Draws = None,
    seed: Seed = Sampling.seed,
    threads: Threads = None,
    beta: Annotated[
        float | None, _potts(metavar="X", help="Fix beta, the pull between neighbours.")
    ] = None,
    beta_method: Annotated[
        BetaMethod | None, _potts(help="The estimator of beta.", show_default="rcoda")
    ] = None,
    beta_max: Annotated[
        float | None,
        _potts(
            metavar="X",
            help="The upper bound of beta's prior.",
            show_default="set by the lattice and classes",
        ),
    ] = None,
    neighbours: Annotated[
        int | None,
        _potts(metavar="N", help="4 or 8 in 2D; 6, 18 or 26 in 3D.", show_default="4 or 6"),
    ] = None,
    no_bias: Annotated[
        bool, _potts("--no-bias", metavar=NO_VALUE, help="Fit no bias field.")
    ] = False,
    bias_smoothness: Annotated[
        float | None,
        _potts(
            metavar="MM",
            help="The bias field's correlation length.",
            show_default=f"{BIAS_SMOOTHNESS:g}",
        ),
    ] = None,
    no_pv: Annotated[
        bool,
        _potts("--no-pv", metavar=NO_VALUE, help="No partial volume: the plain Potts mixture."),
    ] = False,
    contrast: Annotated[
        Contrast | None,
        _potts(
            case_sensitive=False,
            help="Names the classes CSF, GM and WM.",
            show_default="from a BIDS suffix",
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        _potts(metavar="NAME=FILE", help="A class's prior probability map; repeatable."),
    ] = None,
    extract_brain: Annotated[
        bool,
        _potts(
            "--extract-brain",
            metavar=NO_VALUE,
            help="Find the brain in a whole head; lesion takes it too.",
        ),
    ] = False,
    feature: Annotated[
        str | None,
        _gmm(
            metavar="F",
            help="Reduce each pulse to max, peak-to-peak or pca:N.",
            show_default="max for a cube",
        ),
    ] = None,
    field: Annotated[FieldKind | None, _gmm(help="The spatial prior.", show_default="car")] = None,
    field_sampler: Annotated[
        FieldSampler | None, _gmm(help="How the fields are drawn.", show_default="auto")
    ] = None,
    labels: Annotated[
        Path | None, _gmm(metavar="FILE", help="Voxels of known class; 0 is unknown.")
    ] = None,
    model: Annotated[
        Path | None,
        _lesion(metavar="FILE", help="A model from gmrfseg train.", show_default="built in"),
    ] = None,
    threshold: Annotated[
        float | None,
        _lesion(
            metavar="P",
            help="The probability above which a voxel is lesion.",
            show_default=f"{LESION_THRESHOLD:g}",
        ),
    ] = None,
    frames: Annotated[
        Path | None,
        _kinetic(
            metavar="FILE",
            help="A table of each frame's start and duration.",
            show_default="from the sidecar",
        ),
    ] = None,
    blood: Annotated[
        list[Path] | None,
        _kinetic(
            metavar="FILE",
            help="A table of time and plasma; repeatable.",
            show_default="_blood.tsv beside the scan",
        ),
    ] = None,
    kinetic_model: Annotated[
        KineticModel | None,
        _kinetic(help="The compartments.", show_default="1tcm; srtm with --reference"),
    ] = None,
    reference: Annotated[
        Path | None, _kinetic(metavar="MASK", help="A reference region, in place of blood.")
    ] = None,
    blood_pool: Annotated[
        Path | None, _kinetic(metavar="MASK", help="Take the input curve from these voxels.")
    ] = None,
    left_ventricle: Annotated[
        Path | None,
        _kinetic(metavar="MASK", help="Fit spill-over from here; with no blood, the input too."),
    ] = None,
    right_ventricle: Annotated[
        Path | None, _kinetic(metavar="MASK", help="Fit spill-over from here.")
    ] = None,
    blood_volume: Annotated[
        bool, _kinetic("--blood-volume", metavar=NO_VALUE, help="Fit a share of whole blood.")
    ] = False,
    delay: Annotated[
        bool, _kinetic("--delay", metavar=NO_VALUE, help="Fit a delay of the input.")
    ] = False,
    min_k1: Annotated[
        float | None, _kinetic(metavar="X", help="Voxels with a lower K1 are noise.")
    ] = None,
) -> None:
    """Segment a scan: probability and uncertainty maps, volumes, and a report."""
    run_and_show(gmrfseg.fit, scan, fit_arguments(locals()))


def fit_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """The command's options as the arguments of `gmrfseg.fit`, which mostly have their names."""
    arguments = dict(options)
    renamed = {
        "classes": _count(arguments.pop("classes")),
        "channels": arguments.pop("channel") or (),
        "priors": _named_files(arguments.pop("prior") or []),
        "bias": not arguments.pop("no_bias"),
        "pv": not arguments.pop("no_pv"),
    }
    return arguments | renamed


def _count(classes: str | None) -> int | Literal["auto"] | None:
    if classes is None or classes == "auto":
        return "auto" if classes else None
    try:
        return int(classes)
    except ValueError:
        raise InputError(f"--classes is {classes!r}; give a whole number, or auto.") from None


def _named_files(pairs: list[str]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for pair in pairs:
        # The name may begin with "=", and the path may hold one.
        rest, _, file = pair[1:].partition("=")
        name = pair[:1] + rest
        if not file:
            raise InputError(f"--prior is {pair!r}; write it as NAME=FILE, such as GM=grey.nii.gz.")
        if name in files:
            raise InputError(f"--prior names {name} twice; give each class one prior.")
        files[name] = Path(file).expanduser()
    return files
