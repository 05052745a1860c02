"""How long the chains run.

A *chain* is one sequence of random steps through the model's unknowns. Its first steps, the
*warm-up*, still depend on where it started, and are discarded. The steps after them are *draws*.
"""

from dataclasses import dataclass

from gmrfseg.base.kinds import Whole
from gmrfseg.base.options import Options, option

#: With no warm-up set, chains discard this many steps, and more if they still drift.
AUTO_WARMUP = 40

#: With no number of draws set, sampling stops at the first of these at which it has converged.
AUTO_DRAWS = (150, 170, 200, 250, 300, 400, 600, 800, 1000)


@dataclass(frozen=True, kw_only=True)
class Sampling(Options):
    chains: int = option(Whole(1), "Independent runs of the sampler, to compare.", default=2)
    warmup: int | None = option(
        Whole(0),
        "Steps that each chain discards.",
        shown_default=f"{AUTO_WARMUP}, or more while the chains drift",
    )
    draws: int | None = option(
        Whole(1),
        "Steps that each chain keeps.",
        shown_default=f"{AUTO_DRAWS[0]}, or up to {AUTO_DRAWS[-1]} until converged",
    )
    seed: int = option(Whole(0), "The seed of all random numbers.", default=0)

    @property
    def first_warmup(self) -> int:
        return AUTO_WARMUP if self.warmup is None else self.warmup
