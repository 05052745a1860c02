"""From the clusters that the search found to a first model whose rates vary."""

from dataclasses import replace

import numpy as np

from gmrfseg.machine.kernels import Array, Floats
from gmrfseg.machine.threads import Team
from gmrfseg.pipelines.kinetic.model import KineticMixture
from gmrfseg.pipelines.kinetic.varying.model import VaryingMixture
from gmrfseg.pipelines.kinetic.varying.noise import Noise
from gmrfseg.pipelines.kinetic.varying.scanner import Scanner
from gmrfseg.pipelines.kinetic.varying.tangents import Tangents
from gmrfseg.pipelines.kinetic.varying.waves import Waves

#: The fields start at this share of their usual size, so that the labels take the edges first.
_FIRST_SIZE = 0.3


def varying_model(
    found: KineticMixture, scan: Floats, decay: Array, fwhm: float, least_sd: float
) -> VaryingMixture:
    """`scan` is the whole one, (x, y, z, frames), which `decay` corrects."""
    assert found.start is not None
    lattice, values, start = found.activity.lattice, found.activity.values, found.start
    # What the search's noise class holds is mostly the blurred edge of the tissue.
    noise_curve = start["curves"][0] * (not fwhm)
    plain = Tangents.plain(found.compartments, start["coordinates"], noise_curve)
    guess = np.maximum(np.sqrt(start["variances"][1]), least_sd)
    noise = Noise.measure(lattice, values, start["labels"], guess, least_sd, plain.components)
    tangents = replace(plain, projection=plain.components(noise.frame_sds) / noise.frame_sds)
    # The fields are the combinations of rates that the data tell apart, from the best known.
    slopes = tangents.curves[:, 1:].astype(float)
    sizes = np.bincount(start["labels"], minlength=len(slopes)) + 1
    _, axes = np.linalg.eigh(np.einsum("k,kfc,kgc->fg", sizes, slopes, slopes))
    tangents = replace(tangents, directions=plain.directions @ axes[:, ::-1])
    sums = found.sums(start["labels"], Team())
    tangents = tangents.through(np.where(sums.sites[:, None] > 0, sums.means, start["curves"])[1:])

    scanner, waves = Scanner.of(lattice, fwhm, noise), Waves(lattice)
    inside = np.zeros(lattice.shape, bool, order="F")
    inside.reshape(-1, order="F")[lattice.voxels()] = True
    data, spill = np.zeros((2, len(tangents.projection), *lattice.box), np.float32)
    for n, weights in enumerate(tangents.projection):
        if fwhm:
            with np.errstate(invalid="ignore", over="ignore"):
                image = np.nan_to_num(scan @ (weights * decay).astype("f4"), posinf=0, neginf=0)
            spill[n] = lattice.box_of(lattice.gather(scanner.spill(image, inside)))
        data[n] = lattice.box_of(weights.astype(np.float32) @ values) - spill[n]
    scales = waves.usual(len(axes)) + np.log([_FIRST_SIZE, 1])
    regions = np.zeros(lattice.size, np.int32)
    model = VaryingMixture(
        scanner,
        noise,
        tangents,
        waves,
        data,
        spill,
        scales,
        found.estimation,
        regions,
        found.voxel_ml,
    )
    state = {name: start[name].copy() for name in ("labels", "box", "coupling", "steps")}
    state["scores"] = np.zeros(model.departures(state).size, np.float32)
    return replace(model, start=state)
