"""The settings of a run, with their defaults and their checks.

This module imports no numerical library, so that ``--help`` can show the defaults at once.
"""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal, get_args

from gmrfseg.errors import InputError

if TYPE_CHECKING:
    from gmrfseg.io.read import Source

Pipeline = Literal["auto", "potts", "gmm", "lesion", "kinetic"]
KineticModel = Literal["1tcm", "2tcm", "2tcm-irr", "srtm"]
BetaMethod = Literal["rcoda", "mcapcd", "tdi", "pseudo", "exchange"]
BidsLevel = Literal["participant", "group"]
Contrast = Literal["t1", "t2", "pd", "flair"]
PhantomKind = Literal["brain", "potts", "thz", "pet"]
Family = Literal["gaussian", "binomial", "poisson"]
FieldKind = Literal["car", "ear", "multires", "none"]
FieldSampler = Literal["auto", "cholmod", "krylov"]

#: With no warm-up set, chains discard this many steps, and more if they still drift.
AUTO_WARMUP = 40

#: With no number of draws set, sampling stops at the first of these at which it has converged.
AUTO_DRAWS = (150, 200, 300, 400, 600, 800, 1000)

#: The default correlation length of the bias field, in mm.
BIAS_SMOOTHNESS = 50.0

#: With calibrated probabilities, Dice peaks at a threshold of half that Dice (Lipton et al. 2014).
LESION_THRESHOLD = 0.3

#: With its mixed and outlier levels, a site's label must fit in a byte.
MAX_CLASSES = 40

#: Voxels times volumes. It keeps indices within 32 bits, and stops a corrupt header early.
MAX_VALUES = 2**31 - 1

#: The search for kinetic clusters takes the principal components of the frames.
MAX_FRAMES = 4096

#: The cost of a step grows with the square of the number of channels.
MAX_CHANNELS = 32

#: Each of a regression's coefficients is a field, with three maps.
MAX_TERMS = 64


@dataclass(frozen=True)
class Sampling:
    """What the driver needs; see `gmrfseg.fit`."""

    chains: int = 2
    warmup: int | None = None
    draws: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_whole("--chains", self.chains, 1)
        check_whole("--warmup", self.warmup, 0)
        check_whole("--draws", self.draws, 1)
        check_whole("--seed", self.seed, 0)

    @property
    def first_warmup(self) -> int:
        return AUTO_WARMUP if self.warmup is None else self.warmup


@dataclass(frozen=True)
class PottsSettings:
    """The options of the potts pipeline; see `gmrfseg.fit`. None is chosen from the data."""

    classes: int | None = None
    beta: float | None = None
    beta_method: BetaMethod | None = None
    beta_max: float | None = None
    neighbours: int | None = None
    bias: bool = True
    bias_smoothness: float | None = None
    pv: bool = True
    contrast: Contrast | None = None

    def __post_init__(self) -> None:
        check_whole("--classes", self.classes, 2, MAX_CLASSES)
        check_whole("--neighbours", self.neighbours, 4, 26)
        check_number("--beta", self.beta, 0, 100)
        check_number("--beta-max", self.beta_max, 0.001, 100)
        check_number("--bias-smoothness", self.bias_smoothness, 0.001)
        check_choice("--beta-method", self.beta_method, BetaMethod)
        check_choice("--contrast", self.contrast, Contrast)
        if self.beta is not None and (self.beta_method or self.beta_max):
            raise InputError("--beta fixes beta; leave out --beta-method and --beta-max.")
        if self.bias_smoothness and not self.bias:
            raise InputError("--no-bias leaves no field to smooth; leave out --bias-smoothness.")


@dataclass(frozen=True)
class GmmSettings:
    """The options of the gmm pipeline; see `gmrfseg.fit`. None is chosen from the data."""

    classes: int | None = None
    feature: str | None = None
    field: FieldKind | None = None
    field_sampler: FieldSampler | None = None

    def __post_init__(self) -> None:
        check_whole("--classes", self.classes, 2, MAX_CLASSES)
        check_choice("--field", self.field, FieldKind)
        check_choice("--field-sampler", self.field_sampler, FieldSampler)
        if self.feature is not None:
            match = re.fullmatch(r"max|peak-to-peak|pca:(\d+)", str(self.feature))
            if not match or not 1 <= int(match[1] or 1) <= MAX_CHANNELS:
                raise InputError(
                    f"--feature is {self.feature!r}; give max, peak-to-peak, or pca:N "
                    f"with N from 1 to {MAX_CHANNELS}."
                )
        if self.field in ("multires", "none") and self.field_sampler not in (None, "auto"):
            raise InputError(
                f"--field {self.field} has no sampler to choose; leave out --field-sampler."
            )


@dataclass(frozen=True)
class LesionSettings:
    """The options of the lesion pipeline; see `gmrfseg.fit`."""

    model: str | os.PathLike[str] | None = None
    threshold: float | None = None

    def __post_init__(self) -> None:
        check_number("--threshold", self.threshold, 0.001, 0.999)
        _check_path("model", self.model)


@dataclass(frozen=True)
class KineticSettings:
    """The options of the kinetic pipeline, beside those that it shares with potts."""

    frames: str | os.PathLike[str] | None = None
    blood: Sequence[str | os.PathLike[str]] = ()
    kinetic_model: KineticModel | None = None
    reference: "Source | None" = None
    blood_pool: "Source | None" = None
    left_ventricle: "Source | None" = None
    right_ventricle: "Source | None" = None
    blood_volume: bool = False
    delay: bool = False
    min_k1: float | None = None

    def __post_init__(self) -> None:
        check_choice("--kinetic-model", self.kinetic_model, KineticModel)
        check_number("--min-k1", self.min_k1, 0, 10)
        for name, path in [("frames", self.frames), *(("blood", each) for each in self.blood)]:
            _check_path(name, path)
        if self.kinetic_model == "srtm" and self.reference is None:
            raise InputError("srtm needs a reference region; give its mask with --reference.")
        if self.reference is not None:
            allowed = {"--frames", "--reference"}
            allowed |= {"--kinetic-model"} if self.kinetic_model == "srtm" else set()
            if others := [flag for flag in given_flags(self) if flag not in allowed]:
                raise InputError(
                    f"--reference runs srtm, which uses no blood; leave out {others[0]}."
                )
        if self.blood_volume and self.left_ventricle is not None:
            raise InputError(
                "--blood-volume and --left-ventricle add the same curve; leave out one of the two."
            )


@dataclass(frozen=True)
class Slurm:
    """What each job of `gmrfseg.batch` asks SLURM for, and whether the batch waits for them."""

    partition: str | None = None
    account: str | None = None
    minutes: int = 60
    gigabytes: float = 4.0
    wait: bool = False

    def __post_init__(self) -> None:
        # SLURM's warning comes up to 150 s before the limit, and a job must get work done by then.
        check_whole("--time", self.minutes, 3)
        check_number("--memory", self.gigabytes, 0.1, 10**5)
        for flag, name in (("--partition", self.partition), ("--account", self.account)):
            if name is not None and not re.fullmatch(r"[\w.,:@+-]+", str(name)):
                raise InputError(f"{flag} is {name!r}; give a name, without spaces or quotes.")


def given_flags(settings: object) -> list[str]:
    """The flags of the settings that differ from their defaults."""
    defaults = vars(type(settings)())
    return [
        "--" + "no-" * (value is False) + name.replace("_", "-")
        for name, value in vars(settings).items()
        if (value is not None if defaults[name] is None else value != defaults[name])
    ]


def _check_path(name: str, value: object) -> None:
    if not isinstance(value, str | os.PathLike | None):
        raise InputError(f"{name} is of type {type(value).__name__}; give a path.")


def check_number(option: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse a value that is given, but is no finite number from `low` to `high`."""
    if value is None:
        return
    if not isinstance(value, Real) or not (math.isfinite(value) and low <= float(value) <= high):
        span = f"of at least {low:g}" if math.isinf(high) else f"from {low:g} to {high:g}"
        raise InputError(f"{option} is {value!r}; give a number {span}.")


def check_whole(option: str, value: object, low: int, high: float = math.inf) -> None:
    if value is not None and not isinstance(value, Integral):
        raise InputError(f"{option} is {value!r}; give a whole number.")
    check_number(option, value, low, high)


def check_choice(option: str, value: object, choices: object) -> None:
    """Refuse a value that is given, but is not in the Literal type `choices`."""
    if value is not None and value not in get_args(choices):
        raise InputError(f"{option} is {value!r}; give {' or '.join(get_args(choices))}.")
