"""Pulses in a cube: which axis is their time, and when each arrives."""

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float32]

#: A pulse holds this share of its energy in this share of its points.
_ENERGY, _POINTS = 0.8, 0.25

#: Beyond the noise, its baseline varies by less than this share of its height.
_FLAT = 0.05

#: An axis stands out if its mean profile varies so many times as much as the last axis's.
_STANDS_OUT = 4.0

#: Pulses are judged on so many series, and shifted so many at a time.
_JUDGED, _AT_ONCE = 500, 2000


def rival_of_the_last_axis(cube: Series) -> int | None:
    """An axis along which the values vary alike everywhere, far more than along the last one."""
    known = np.nan_to_num(cube, posinf=0, neginf=0)
    others = [(1, 2), (0, 2), (0, 1)]
    spreads = [known.mean(axis=axes, dtype=float).var() for axes in others]
    axis = int(np.argmax(spreads))
    by_chance = _some(known.reshape(-1, 1), 10**5).var(dtype=float) * cube.shape[axis] / cube.size
    return axis if spreads[axis] > _STANDS_OUT * max(spreads[2], 5 * by_chance) else None


def are_pulses(series: Series) -> bool:
    """Whether the stronger of these, (series, points), are brief departures from a baseline."""
    some = _some(series, _JUDGED).astype(float)
    some = some[np.isfinite(some).all(axis=1)]
    if not len(some):
        return False
    energy = np.sort((some - np.median(some, axis=1, keepdims=True)) ** 2, axis=1)
    totals, brief = energy.sum(axis=1), energy[:, -max(int(_POINTS * some.shape[1]), 1) :]
    strong = totals >= np.median(totals)
    # A spectrum may have a narrow peak too, but the rest of it is not flat.
    noise = np.median(np.abs(np.diff(some, prepend=some[:, :1])), axis=1)
    flat = np.sqrt(np.median(energy, axis=1)) < _FLAT * np.sqrt(energy[:, -1]) + noise
    return bool(np.mean((flat & (brief.sum(axis=1) > _ENERGY * totals))[strong]) > 0.5)


def align(series: Series) -> NDArray[np.float64]:
    """Shift pulses in place, so that all arrive together. Returns their delays, in points."""
    some = _some(series, _JUDGED).astype(float)
    strength = np.ptp(some, axis=1)
    typical = some[np.argsort(strength)[3 * len(some) // 4]]
    pattern = _shifted(some, _delays(some, typical)).mean(axis=0)
    parts = np.array_split(series, -(-len(series) // _AT_ONCE))
    delays = np.concatenate([_delays(part.astype(float), pattern) for part in parts])
    delays -= np.median(delays)
    for part, own in zip(parts, np.array_split(delays, len(parts)), strict=True):
        part[:] = _shifted(part.astype(float), own)
    return delays


def _some(series: Series, most: int) -> Series:
    return series.take(np.linspace(0, len(series) - 1, min(len(series), most)).astype(int), 0)


def _delays(series: NDArray[np.float64], pattern: NDArray[np.float64]) -> NDArray[np.float64]:
    """The peak of each one's correlation with the pattern, of either sign, between points too."""
    length = 2 * len(pattern)
    own, wanted = (
        np.fft.rfft(each - np.median(each, axis=-1, keepdims=True), length)
        for each in (series, pattern)
    )
    match = np.abs(np.fft.irfft(own * wanted.conj(), length))
    peaks, rows = match.argmax(axis=1), np.arange(len(series))
    before, at, after = (match[rows, (peaks + step) % length] for step in (-1, 0, 1))
    between = (after - before) / np.maximum(2 * (2 * at - before - after), 1e-300)
    return np.asarray((peaks + between + len(pattern)) % length - len(pattern))


def _shifted(series: NDArray[np.float64], delays: NDArray[np.float64]) -> NDArray[np.float64]:
    """By Fourier's shift, which blurs no pulse. A line joins each series' two ends."""
    points = series.shape[1]
    bridge = np.linspace(series[:, -1], series[:, 0], points, axis=1)
    turns = np.exp(2j * np.pi * np.outer(delays, np.fft.rfftfreq(2 * points)))
    return np.asarray(np.fft.irfft(np.fft.rfft(np.hstack([series, bridge])) * turns)[:, :points])
