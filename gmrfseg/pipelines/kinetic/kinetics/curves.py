"""Piecewise-linear input curves: their exact convolution, averaged over frames."""

from typing import NamedTuple, Self

import numpy as np

from gmrfseg.machine.kernels import Array, kernel


class Frames(NamedTuple):
    """When each frame starts and ends, in order and without overlap."""

    starts: Array
    ends: Array

    @property
    def middles(self) -> Array:
        return (self.starts + self.ends) / 2

    @property
    def durations(self) -> Array:
        return self.ends - self.starts


class Curve(NamedTuple):
    """Linear between its knots, zero before the first, and constant after the last."""

    times: Array
    values: Array

    @classmethod
    def through_frames(cls, averages: Array, frames: Frames, start: float) -> Self:
        """The curve from zero at `start`, with a knot in each frame, that has these averages."""
        times = np.concatenate([[min(start, frames.starts[0])], frames.middles, frames.ends[-1:]])
        # The last half frame goes on in a straight line.
        reach = (times[-1] - times[-2]) / (times[-2] - times[-3])
        knots = np.eye(len(times), len(averages), -1)
        knots[-1] = (1 + reach) * knots[-2] - reach * knots[-3]
        design = np.column_stack([cls(times, unit.copy()).averages(frames) for unit in knots.T])
        return cls(times, knots @ np.linalg.solve(design, averages))

    def at(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self.values, left=0))

    def averages(self, frames: Frames) -> Array:
        averages = np.zeros(len(frames.starts))
        add_response(self, frames, 0.0, 0.0, 0.0, 1.0, averages)
        return averages


@kernel
def add_response(
    curve: Curve,
    frames: Frames,
    delay: float,
    rate: float,
    weight: float,
    direct: float,
    out: Array,
) -> None:
    """Add each frame's average of ``weight * (c convolved with exp(-rate t)) + direct * c``.

    c is `curve`, later by `delay`. Between any two knots or frame edges, both have a closed form.
    """
    times, values = curve
    knot, now, level, held = 0, times[0], values[0], 0.0
    width, decay, phi1, phi2, phi3 = -1.0, 0.0, 0.0, 0.0, 0.0
    for frame in range(len(out)):
        # The area up to a frame's start is dropped: it belongs to a gap.
        for edge in (frames.starts[frame] - delay, frames.ends[frame] - delay):
            area = 0.0
            while now < edge:
                if knot + 1 == len(times):
                    then, rise = edge, 0.0
                elif times[knot + 1] <= edge:
                    knot += 1
                    then, rise = times[knot], values[knot] - level
                else:
                    share = (edge - now) / (times[knot + 1] - now)
                    then, rise = edge, share * (values[knot + 1] - level)
                # An autosampler's steps are all alike, but for rounding.
                if abs(then - now - width) > 1e-11 * width:
                    width = then - now
                    decay, phi1, phi2, phi3 = _phis(rate * width)
                area += weight * width * (held * phi1 + width * (level * phi2 + rise * phi3))
                area += direct * width * (level + rise / 2)
                held = held * decay + width * (level * phi1 + rise * phi2)
                now, level = then, level + rise
        out[frame] += area / (frames.ends[frame] - frames.starts[frame])


@kernel
def _phis(x: float) -> tuple[float, float, float, float]:
    """exp(-x), and phi_k = the sum over j of (-x)^j / (j + k)! for k = 1, 2, 3."""
    if x < 0.03:
        phi3 = 1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040 - x / 40320))))
        phi2 = 1 / 2 - x * phi3
        phi1 = 1 - x * phi2
        return 1 - x * phi1, phi1, phi2, phi3
    decay = np.exp(-x)
    phi1 = (1 - decay) / x
    phi2 = (1 - phi1) / x
    return decay, phi1, phi2, (1 / 2 - phi2) / x
