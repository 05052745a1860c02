"""Units of time and of activity, and the half-lives of radionuclides."""

import re

from gmrfseg.base.errors import InputError

_SECONDS = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "s": 1.0, "sec": 1.0, "second": 1.0}
_SECONDS |= {"min": 60.0, "minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0}

_PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_PREFIXES |= {"\N{MICRO SIGN}": 1e-6, "\N{GREEK SMALL LETTER MU}": 1e-6}
_ACTIVITY = re.compile(r"(.?)(?i:(bq|ci)/?(ml|cc|cm\^?3|l))")

#: In minutes.
HALF_LIVES = {
    "C11": 20.364,
    "N13": 9.965,
    "O15": 2.037,
    "F18": 109.77,
    "CU62": 9.67,
    "CU64": 762.1,
    "GA68": 67.71,
    "RB82": 1.2575,
    "ZR89": 4705.0,
    "I124": 6013.0,
}


def seconds_in(unit: str, where: object) -> float:
    name = unit.strip().lower()
    if not (seconds := _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))):
        raise InputError(f"{where} gives times in {unit!r}; give them in s, min or ms.")
    return seconds


def becquerels_in(unit: str | None) -> float | None:
    """Bq/mL in one of `unit`, or None if that is no concentration of activity."""
    match = _ACTIVITY.fullmatch(re.sub(r"\s", "", unit or ""))
    if not match or match[1] not in _PREFIXES:
        return None
    curie, litre = match[2].lower() == "ci", match[3].lower() == "l"
    # Nobody measures in millibecquerels, but some write everything in lower case.
    prefix = 1e6 if match[1] == "m" and not curie else _PREFIXES[match[1]]
    return prefix * (3.7e10 if curie else 1) / (1000 if litre else 1)


def half_life(nuclide: object) -> float | None:
    """In seconds, for a name such as ``C11``, ``11C``, ``[18F]`` or ``F-18``."""
    symbol, mass = (re.sub(other, "", str(nuclide).upper()) for other in ("[^A-Z]", r"\D"))
    minutes = next(
        (t for n, t in HALF_LIVES.items() if n in (symbol + mass, symbol[:1] + mass)), None
    )
    return minutes and minutes * 60


def is_suv(unit: str | None) -> bool:
    """Whether this is a standardised uptake value by body weight."""
    return _plain(unit) in ("GML", "GCC", "GCM3", "SUV", "SUVBW", "SUVBWGML", "GMLSUVBW")


def is_uncalibrated(unit: str | None) -> bool:
    """Whether this is a known unit that says nothing of the concentration of activity."""
    return bool(
        re.fullmatch(r"(PROP)?(CNTS|CPS|COUNTS?\w*)|CM2ML|SUV\w+|PCNT", _plain(unit))
    ) and not is_suv(unit)


def time_of_day(text: object) -> float | None:
    """In seconds, from ``hh:mm:ss`` or DICOM's ``hhmmss``, with any fraction."""
    match = re.fullmatch(r"(\d\d):?(\d\d)?:?(\d\d?(?:\.\d*)?)?", str(text).strip())
    return match and sum(
        float(part or 0) * unit for part, unit in zip(match.groups(), (3600, 60, 1), strict=True)
    )


def _plain(unit: str | None) -> str:
    return re.sub(r"[^A-Z0-9]", "", (unit or "").upper())
