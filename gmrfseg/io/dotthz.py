"""Writing a cube as a dotTHz file; `io.arrays` reads one."""

from pathlib import Path

import h5py
from numpy.typing import ArrayLike


def write_dotthz(
    path: Path, cube: ArrayLike, times_ps: ArrayLike, spacing: tuple[float, ...]
) -> None:
    """`cube` is (x, y, time), and `spacing` is in mm."""
    with h5py.File(path, "w", locking=False) as file:
        image = file.create_group("Image")
        image["ds1"], image["ds2"] = times_ps, cube
        image.attrs.update(
            thzVer="1.00",
            mode="THz-TDS/Reflection",
            description="simulated by gmrfseg",
            dsDescription="time, dataset",
            mdDescription="dx [mm], dy [mm]",
            md1=spacing[0],
            md2=spacing[1],
        )
