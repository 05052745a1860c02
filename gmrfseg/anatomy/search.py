"""What a pipeline asks of `find_anatomy`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from gmrfseg.anatomy.anatomy import Anatomy
from gmrfseg.anatomy.foreground import Mask
from gmrfseg.anatomy.outline import outline
from gmrfseg.anatomy.subject import Subject
from gmrfseg.io.read import Source


@dataclass(frozen=True, kw_only=True)
class Search:
    """By default it asks for the mask alone.

    Attributes
    ----------
    brain
        ``irrelevant``; ``no head``, if a whole head only earns a doubt; ``outline only``, to find
        any brain but not its structures; ``possible``; or ``certain``.
    extract, contrast, atlas, maps
        The user's --extract-brain, --contrast, --atlas and --prior.
    for_lesions
        Whether only lesions are sought. That needs no parcels, nor the whole of the brain.
    outline
        The mask before any brain is sought in it.
    earlier
        That of a run that is resumed. Its mask is kept, since another release or processor might
        find another.
    """

    brain: Literal["irrelevant", "no head", "outline only", "possible", "certain"] = "irrelevant"
    extract: bool = False
    contrast: str | None = None
    atlas: Path | None = None
    maps: Mapping[str, Source] = field(default_factory=dict)
    for_lesions: bool = False
    neighbours: int | None = None
    outline: Callable[[Subject], Mask] = outline
    earlier: Anatomy | None = None

    @property
    def wants_structures(self) -> bool:
        return self.brain in ("possible", "certain")
