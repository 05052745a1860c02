"""The files that PET-BIDS puts beside a scan or a table: JSON sidecars, and blood."""

import json
import math
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from gmrfseg.errors import InputError
from gmrfseg.io.files import stem
from gmrfseg.kernels import Array


@dataclass(frozen=True)
class Sidecar:
    """Metadata under the names of BIDS. `name` is where it came from."""

    name: str = ""
    fields: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def beside(cls, path: Path | None) -> Self:
        """An empty one, if there is none."""
        sidecar = path and path.with_name(f"{stem(path)}.json")
        return cls.read(sidecar) if sidecar and sidecar.is_file() else cls()

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            raw = path.read_bytes()
            fields = json.loads(raw.decode(json.detect_encoding(raw), errors="replace"))
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"{path} cannot be read as JSON ({error}); repair it.") from None
        if not isinstance(fields, dict):
            raise InputError(f"{path} holds no JSON object; give a PET-BIDS sidecar.")
        return cls(str(path), fields)

    def numbers(self, key: str) -> Array | None:
        if (value := self.fields.get(key)) in (None, "n/a"):
            return None
        values = value if isinstance(value, list) else [value]
        if not values or not all(isinstance(v, Real) and math.isfinite(v) for v in values):
            raise InputError(f"{self.name} has a {key} that is not all numbers; repair it.")
        return np.array(values, np.float64)

    def number(self, key: str) -> float | None:
        values = self.numbers(key)
        return None if values is None else float(values[0])

    def flag(self, key: str) -> bool | None:
        """Converters write true and false as text, too."""
        text = str(self.fields.get(key)).lower()
        return {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}.get(
            text
        )


def blood_beside(scan: Path) -> list[Path]:
    """The ``_blood.tsv`` files in the scan's folder whose entities are all the scan's own."""
    own = set(stem(scan).split("_"))
    return [
        path
        for path in sorted(scan.parent.glob("*_blood.tsv"))
        if {part for part in path.name.split("_")[:-1] if not part.startswith("recording-")} <= own
        and not path.name.startswith(".")
    ]
