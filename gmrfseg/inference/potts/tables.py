"""Look-up tables: a statistic's mean under the Potts prior, over a grid of beta.

A table has a seed of its own, so it is the same whoever simulates it. Concurrent jobs may therefore
each write the cached file: it appears whole, and the last one stands.
"""

import hashlib
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gmrfseg.inference.potts.prior import PottsPrior
from gmrfseg.inference.potts.tiles import LabelField
from gmrfseg.io.write import whole_file
from gmrfseg.machine.kernels import Array
from gmrfseg.machine.threads import Team

#: The grid, in multiples of the critical beta. It is fine where the field changes.
_GRID = np.concatenate([np.linspace(0, 2, 65), 2 * 1.2 ** np.arange(1, 50)])

#: Each of two passes spends about so many site updates on each beta, within these many steps.
_UPDATES, _STEPS = 1_500_000, (6, 1000)

#: The heating pass starts from a uniform field, and first takes so many steps.
_SETTLING = 40

#: Raise it whenever a table's content changes.
_VERSION = 1


@dataclass(frozen=True)
class Simulation:
    """The threads for simulating a table, and who is told of its progress."""

    threads: int = 1
    progress: Callable[[str, int, int], None] | None = None


def table(
    name: str,
    prior: PottsPrior,
    bound: float,
    statistic: Callable[[LabelField], Array],
    simulation: Simulation,
) -> tuple[Array, Array]:
    """Betas up to beyond `bound`, and the mean of `statistic` at each, simulated or cached."""
    lattice, betas = prior.lattice, _GRID * prior.critical
    betas = betas[: np.searchsorted(betas, bound) + 3]
    digest = hashlib.sha256(f"{_VERSION} {prior.classes} {len(betas)} {lattice.box}".encode())
    for part in (lattice.positions, lattice.steps, lattice.weights):
        digest.update(part.tobytes())
    path = _cache() / f"{name}-{digest.hexdigest()[:32]}.npz"
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(path) as file,
    ):
        return betas, file["means"]
    means = _simulate(prior, betas, statistic, simulation)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(path) as temporary, temporary.open("wb") as stream:
            np.savez(stream, means=means)
    return betas, means


def _cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("GMRFSEG_CACHE") or Path(home, "gmrfseg"))


def _simulate(
    prior: PottsPrior,
    betas: Array,
    statistic: Callable[[LabelField], Array],
    simulation: Simulation,
) -> Array:
    """One pass cools the field and one heats it, so that their lags behind beta cancel."""
    steps = int(np.clip(_UPDATES // prior.lattice.size, *_STEPS))
    passes = [
        (np.random.default_rng(seed), prior.field(np.zeros(prior.lattice.size, int)))
        for seed in (1, 2)
    ]

    def visit(job: tuple[tuple[np.random.Generator, LabelField], float]) -> Array:
        (rng, field), beta = job
        prior.advance(field, beta, rng, max(steps // 5, 4))
        total = np.zeros(())
        for _ in range(steps):
            prior.advance(field, beta, rng)
            total = total + statistic(field)
        return np.asarray(total / steps)

    rng, coldest = passes[1]
    prior.advance(coldest, betas[-1], rng, _SETTLING)
    visits = []
    with Team(min(simulation.threads, 2)) as team:
        for done, pair in enumerate(zip(betas, betas[::-1], strict=True)):
            if simulation.progress:
                simulation.progress("simulating a table", done, len(betas))
            visits.append(team.map(visit, zip(passes, pair, strict=True)))
    cooling, heating = np.swapaxes(visits, 0, 1)
    return np.asarray((cooling + heating[::-1]) / 2)
