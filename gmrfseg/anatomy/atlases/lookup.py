"""The compiled loops that read an atlas between its voxels.

An atlas lists, for each voxel, its few most probable parts and their weights out of 255. What the
weights leave is the chance of lying outside the brain. `places` are (points, 3), in atlas voxels.
"""

import numpy as np
from numpy.typing import NDArray

from gmrfseg.machine.kernels import Array, Floats, in_place, kernel, subkernel

Parts = NDArray[np.uint16]
Weights = NDArray[np.uint8]

_FULL = np.float32(255)


@kernel
def match_points(
    places: Floats,
    bins: NDArray[np.uint8],
    parts: Parts,
    weights: Weights,
    densities: Floats,
    slopes: Floats,
    counts: Array,
) -> float:
    """The log likelihood of each point's intensity at its place, summed over the points.

    `densities` are (bins, parts + 1), with the outside last. `slopes` receives each point's
    gradient. Unless `counts` is empty, each point is shared out there among the parts that explain
    it.
    """
    total, outside = 0.0, densities.shape[1] - 1
    corners = np.empty(8, np.float32)
    for i in range(len(places)):
        density = densities[bins[i]]
        beyond = density[outside]
        x, fx = _split(places[i, 0], parts.shape[0])
        y, fy = _split(places[i, 1], parts.shape[1])
        z, fz = _split(places[i, 2], parts.shape[2])
        for corner in range(8):
            a, b, c = x + (corner >> 2), y + (corner >> 1 & 1), z + (corner & 1)
            gain = np.float32(0)
            for slot in range(parts.shape[3]):
                weight = weights[a, b, c, slot]
                if not weight:
                    break
                gain += np.float32(weight) * (density[parts[a, b, c, slot]] - beyond)
            corners[corner] = beyond + gain / _FULL
        d00, d01 = corners[1] - corners[0], corners[3] - corners[2]
        d10, d11 = corners[5] - corners[4], corners[7] - corners[6]
        v00, v01 = corners[0] + fz * d00, corners[2] + fz * d01
        v10, v11 = corners[4] + fz * d10, corners[6] + fz * d11
        v0, v1 = v00 + fy * (v01 - v00), v10 + fy * (v11 - v10)
        d0, d1 = d00 + fy * (d01 - d00), d10 + fy * (d11 - d10)
        value = v0 + fx * (v1 - v0)
        slopes[i, 0] = (v1 - v0) / value
        slopes[i, 1] = ((v01 - v00) + fx * (v11 - v10 - v01 + v00)) / value
        slopes[i, 2] = (d0 + fx * (d1 - d0)) / value
        total += np.log(value)
        if counts.size:
            # The nearest voxel serves: these are summed over many points.
            a, b, c = x + int(fx > 0.5), y + int(fy > 0.5), z + int(fz > 0.5)
            nearest = _FULL * corners[4 * (a - x) + 2 * (b - y) + c - z]
            left = _FULL
            for slot in range(parts.shape[3]):
                part, weight = parts[a, b, c, slot], weights[a, b, c, slot]
                if not weight:
                    break
                counts[bins[i], part] += weight * density[part] / nearest
                left -= np.float32(weight)
            counts[bins[i], outside] += left * beyond / nearest
    return total


@subkernel
def _split(place: np.float32, length: int) -> tuple[int, np.float32]:
    """The voxel below a place, and the fraction beyond it. The atlas has an empty border."""
    place = min(max(place, np.float32(0)), np.float32(length - 1.001))
    below = int(place)
    return below, place - np.float32(below)


@kernel
def carry_parts(
    first: int,
    last: int,
    places: Floats,
    steps: Floats,
    parts: Parts,
    weights: Weights,
    fallback: Parts,
    tissue_of: NDArray[np.uint8],
    tissues: Floats,
    pairs: Parts,
    shares: Floats,
) -> None:
    """For each point and tissue: the tissue's probability, and its two most probable parts.

    `tissues` and `shares` are (3, points), and `pairs` (3, 2, points). A share is that of the first
    part in its pair. Where the atlas expects none of a tissue, both parts are its `fallback`.
    A point has the mean of the places at each of the `steps` from it, the last of which is none.
    """
    sums, seen = np.zeros(len(tissue_of), np.float32), np.empty(len(tissue_of), np.uint16)
    best, whole = np.empty((3, 2), np.float32), _FULL * np.float32(len(steps))
    for i in range(first, last):
        found = 0
        for step in range(len(steps)):
            x, fx = _split(places[i, 0] + steps[step, 0], parts.shape[0])
            y, fy = _split(places[i, 1] + steps[step, 1], parts.shape[1])
            z, fz = _split(places[i, 2] + steps[step, 2], parts.shape[2])
            for corner in range(8):
                a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
                near = (fx if a else 1 - fx) * (fy if b else 1 - fy) * (fz if c else 1 - fz) / whole
                for slot in range(parts.shape[3]):
                    weight = weights[x + a, y + b, z + c, slot]
                    if not weight or near < 1e-9:
                        break
                    part = parts[x + a, y + b, z + c, slot]
                    if sums[part] == 0:
                        seen[found] = part
                        found += 1
                    sums[part] += near * weight
        for k in range(3):
            tissues[k, i] = best[k, 0] = best[k, 1] = 0
            pairs[k, 0, i] = pairs[k, 1, i] = fallback[
                x + int(fx > 0.5), y + int(fy > 0.5), z + int(fz > 0.5), k
            ]
        for n in range(found):
            part = seen[n]
            chance, k = sums[part], tissue_of[part]
            sums[part] = 0
            tissues[k, i] += chance
            if chance > best[k, 0]:
                best[k, 1], pairs[k, 1, i] = best[k, 0], pairs[k, 0, i]
                best[k, 0], pairs[k, 0, i] = chance, part
            elif chance > best[k, 1]:
                best[k, 1], pairs[k, 1, i] = chance, part
        for k in range(3):
            shares[k, i] = best[k, 0] / (best[k, 0] + best[k, 1]) if best[k, 0] > 0 else 1


def halve(parts: Parts, weights: Weights, count: int) -> tuple[Parts, Weights]:
    """The atlas on every other voxel, blurred to match. It has `count` parts."""
    nx, ny, nz, slots = parts.shape
    shape = ((nx + 1) // 2 + 1, (ny + 1) // 2 + 1, (nz + 1) // 2 + 1, slots)
    new_parts, new_weights = np.zeros(shape, np.uint16), np.zeros(shape, np.uint8)
    scratch = np.zeros(count, np.int32), np.empty(27 * slots, np.uint16)
    _halve(parts, weights, new_parts, new_weights, *scratch)
    return new_parts, new_weights


@in_place
def _halve(
    parts: Parts,
    weights: Weights,
    new_parts: Parts,
    new_weights: Weights,
    sums: NDArray[np.int32],
    seen: Parts,
) -> None:
    (nx, ny, nz, slots), shape = parts.shape, new_parts.shape
    for x in range(1, shape[0] - 1):
        for y in range(1, shape[1] - 1):
            for z in range(1, shape[2] - 1):
                found = 0
                for a in range(2 * x - 1, min(2 * x + 2, nx)):
                    for b in range(2 * y - 1, min(2 * y + 2, ny)):
                        for c in range(2 * z - 1, min(2 * z + 2, nz)):
                            near = 8 >> (a & 1) + (b & 1) + (c & 1)
                            for slot in range(slots):
                                if not weights[a, b, c, slot]:
                                    break
                                part = parts[a, b, c, slot]
                                if sums[part] == 0:
                                    seen[found] = part
                                    found += 1
                                sums[part] += near * weights[a, b, c, slot]
                _keep_largest(sums, seen[:found], new_parts[x, y, z], new_weights[x, y, z])


@subkernel
def _keep_largest(sums: NDArray[np.int32], seen: Parts, parts: Parts, weights: Weights) -> None:
    """Fill a voxel's slots from sums in 64ths, and empty those. The largest takes the remainder."""
    left = 0
    for part in seen:
        left += sums[part]
    left //= 64
    for slot in range(min(len(parts), len(seen))):
        top = seen[0]
        for part in seen:
            top = part if sums[part] > sums[top] else top
        parts[slot], weights[slot] = top, sums[top] // 64
        left -= sums[top] // 64
        sums[top] = 0
    weights[0] += left
    for part in seen:
        sums[part] = 0
