"""The files that PET-BIDS puts beside a scan or a table: JSON sidecars, and blood."""

import json
import math
import os
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from gmrfseg.base.errors import InputError
from gmrfseg.io.files import stem
from gmrfseg.machine.kernels import Array


@dataclass(frozen=True)
class Sidecar:
    """Metadata under the names of BIDS. `name` is where it came from."""

    name: str = ""
    fields: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def beside(cls, path: Path | None) -> Self:
        """All that `sidecars_of` finds, as one; empty if there is none."""
        found = [cls.read(sidecar) for sidecar in sidecars_of(path)] if path else []
        fields = {key: value for sidecar in found for key, value in sidecar.fields.items()}
        return cls(found[-1].name if found else "", fields)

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


def sidecars_of(path: Path) -> list[Path]:
    """A file's own JSON file, after any that it inherits from higher up in its BIDS dataset."""
    folders, (*entities, suffix) = list(path.absolute().parents[:4]), stem(path).split("_")
    roots = [i for i, f in enumerate(folders) if os.path.isfile(f / "dataset_description.json")]
    inherited = [
        sidecar
        for folder in (folders[roots[0] :: -1] if roots else [])
        for sidecar in sorted(folder.glob("*.json"), key=lambda other: len(other.name))
        if sidecar.stem.split("_")[-1] == suffix
        and set(sidecar.stem.split("_")[:-1]) < set(entities)
    ]
    own = path.parent / f"{stem(path)}.json"
    return inherited + [own] * os.path.isfile(own)


def blood_beside(scan: Path) -> list[Path]:
    """The ``_blood.tsv`` files in the scan's folder whose entities are all the scan's own."""
    own = set(stem(scan).split("_"))
    return [
        path
        for path in sorted(scan.parent.glob("*_blood.tsv"))
        if {part for part in path.name.split("_")[:-1] if not part.startswith("recording-")} <= own
        and not path.name.startswith(".")
    ]
