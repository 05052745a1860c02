"""Which classes there are: their number, their names, their prior maps, and which of them mix."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self, cast

import numpy as np
from numpy.typing import NDArray

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.priors.source import Priors
from gmrfseg.anatomy.subject import Subject
from gmrfseg.base.errors import InputError
from gmrfseg.base.findings import note
from gmrfseg.base.limits import MAX_CLASSES
from gmrfseg.inference.lattice import Lattice
from gmrfseg.inference.mixture.intensities import Intensities
from gmrfseg.inference.mixture.outliers import beyond_the_histogram, suspicion
from gmrfseg.inference.mixture.start import guess_classes
from gmrfseg.io.files import stem
from gmrfseg.machine.kernels import Floats
from gmrfseg.pipelines.potts.options import Contrast, PottsOptions

#: The tissues of each contrast, from dark to bright.
TISSUES: dict[Contrast, tuple[str, ...]] = {
    "t1": ("CSF", "GM", "WM"),
    "t2": ("WM", "GM", "CSF"),
    "pd": ("WM", "GM", "CSF"),
    "flair": ("CSF", "WM", "GM"),
}
BIDS_SUFFIXES: dict[str, Contrast] = {
    "T1w": "t1",
    "T2w": "t2",
    "PDw": "pd",
    "PD": "pd",
    "FLAIR": "flair",
}

#: No prior probability is lower, so that the data can overrule a misregistered map.
PRIOR_FLOOR = 1e-3

#: A class with a smaller share of the voxels could pass for outliers.
_RARE = 0.1


@dataclass(frozen=True, eq=False)
class Tissues:
    """The classes, by rising intensity.

    Attributes
    ----------
    names
        Empty for a class with no name.
    priors
        The probability of each class at each site, (classes, sites), or None.
    offsets
        From an atlas: what each class adds to its mean at each site, (channels, classes, sites).
    """

    names: list[str]
    contrast: str | None
    priors: Floats | None = None
    offsets: Floats | None = None

    @property
    def mixing(self) -> list[tuple[int, int]]:
        known = len(self.names) == 3 and bool(self.contrast or self.offsets is not None)
        return mixing_pairs(self.names, as_tissues=known)

    def suspicion(self, lattice: Lattice, values: Floats) -> Floats:
        """From the histogram alone. Of a brain's tissues, only CSF can be a small class."""
        plain = self.contrast and len(self.names) == 3
        order = TISSUES[cast(Contrast, self.contrast)] if plain else ("CSF", "CSF")
        spare = order[0] != "CSF", order[-1] != "CSF"
        beyond = beyond_the_histogram(values, len(self.names), spare)
        if self.priors is not None:
            # A rare class is true where its own map expects it.
            rare = self.priors.mean(axis=1) < _RARE
            beyond &= self.priors[rare].sum(axis=0) < 0.25
        return suspicion(lattice, beyond)

    def white_at(self, sites: NDArray[np.uint32]) -> Self:
        """With any priors certain of white matter at the sites of lesions."""
        names = [name.upper() for name in self.names]
        if "WM" not in names or not (self.contrast or self.offsets is not None):
            raise InputError(
                "Lesions count as white matter, but no brain was recognised, so the classes have "
                "no names; add --contrast."
            )
        if self.priors is None:
            return self
        priors = self.priors.copy()
        priors[:, sites] = PRIOR_FLOOR**2
        priors[names.index("WM"), sites] = 1
        return replace(self, priors=priors)


def mixing_pairs(names: list[str], *, as_tissues: bool) -> list[tuple[int, int]]:
    """The pairs of classes that can share a voxel: those next in intensity.

    In a FLAIR that would put WM between CSF and GM, so known tissues mix as they lie.
    """
    if not as_tissues:
        return list(pairwise(range(len(names))))
    names = [name.upper() for name in names]
    pairs = (sorted((names.index("GM"), names.index(other))) for other in ("CSF", "WM"))
    return sorted((a, b) for a, b in pairs)


def choose_tissues(
    subject: Subject, anatomy: Anatomy, given: Priors | None, options: PottsOptions
) -> Tissues:
    """The classes that the options ask for; with priors, those that have one come first."""
    subject.journal.inputs.setdefault("priors", {})
    names, classes = list(given.classes if given else ()), options.class_count
    seen = None if options.rules_out_an_atlas else cast(Contrast | None, anatomy.contrast)
    contrast = options.contrast or seen or _contrast_from_name(subject, anatomy, classes, names)
    maps = given.probabilities if given else np.zeros((0, 1), np.float32)
    rest = np.maximum(1 - maps.sum(axis=0), 0)
    if contrast:
        names += [t for t in TISSUES[contrast] if t not in map(str.upper, names)]
        if classes not in (None, len(names)):
            raise InputError(
                f"--contrast {contrast} gives the {len(names)} classes {', '.join(names)}, but "
                f"--classes is {classes}; leave out one of the two."
            )
    else:
        complete = len(names) >= 2 and rest.mean() < 0.01
        count = classes or (len(names) if complete else max(len(names), 3))
        if count < len(names):
            raise InputError(f"There are {len(names)} priors for {count} classes; raise --classes.")
        names += [""] * (count - len(names))
    if not given:
        return Tissues(names, contrast)
    free = len(names) - len(maps)
    priors = np.vstack([maps, *[rest / free for _ in range(free)]]) + np.float32(PRIOR_FLOOR)
    return Tissues(names, contrast, priors / priors.sum(axis=0))


def by_intensity(tissues: Tissues, intensities: Intensities) -> Tissues:
    """Put classes that priors have bound in order of their first guessed means."""
    if tissues.priors is None:
        return tissues
    rng = np.random.default_rng(0)
    means, _ = guess_classes(intensities, len(tissues.names), tissues.priors, rng)
    order = np.argsort(means[:, 0], kind="stable")
    offsets = None if tissues.offsets is None else tissues.offsets.take(order, axis=1)
    names = [tissues.names[k] for k in order]
    return replace(tissues, names=names, priors=tissues.priors[order], offsets=offsets)


def _contrast_from_name(
    subject: Subject, anatomy: Anatomy, classes: int | None, priors: list[str]
) -> Contrast | None:
    """The contrast of a BIDS suffix, if the classes can be the three tissues."""
    suffix = stem(subject.scan.path).rpartition("_")[2] if subject.scan.path else ""
    contrast = BIDS_SUFFIXES.get(suffix)
    whole_head = anatomy.shows == "head" and anatomy.mask_origin == "foreground"
    if not contrast or whole_head or classes not in (None, 3):
        return None
    if not {name.upper() for name in priors} <= set(TISSUES[contrast]):
        return None
    subject.journal.add(
        note(
            "contrast_from_name",
            f"The suffix {suffix} names the classes {', '.join(TISSUES[contrast])}.",
        )
    )
    return contrast


def check_prior_names(names: list[str]) -> None:
    if len(names) > MAX_CLASSES - 3:
        raise InputError(f"There are {len(names)} priors; give at most {MAX_CLASSES - 3}.")
    for name in names:
        if not name.strip() or re.search(r"[\x00-\x1f]", name):
            raise InputError(f"A prior is named {name!r}; give a name of printable characters.")
    if len({name.upper() for name in names}) < len(names):
        raise InputError(f"The priors {', '.join(names)} repeat a name; give each class one prior.")
