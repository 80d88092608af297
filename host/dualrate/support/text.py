"""Quantities as people type and read them, and users' text made safe to print."""

import math
import re

from dualrate.support.errors import DualrateError

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_RATE = re.compile(r"\s*((?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*([kKMG]?)(?i:hz|s/s|sps)?\s*")


def parse_rate(text: str, option: str = "--rate") -> float:
    """Hertz from `50k`, `2kHz`, `44100` or `0.5 MS/s`."""
    match = _RATE.fullmatch(text)
    rate_hz = float(match[1]) * _PREFIXES[match[2]] if match else math.nan
    if not 0 < rate_hz < math.inf:
        raise DualrateError(f"{option} {text} is not a rate; write a positive one such as 500, 2kHz or 50k")
    return rate_hz


def with_prefix(value: float, unit: str, digits: int = 4) -> str:
    """`with_prefix(50_000, "Hz")` is `50 kHz`."""
    value = float(f"{value:.{digits}g}")  # Rounding may carry it to the next prefix.
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1.0), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9)):
        if abs(value) >= scale:
            return f"{value / scale:.{digits}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}"


def as_duration(seconds: float) -> str:
    """`as_duration(5400)` is `90 min`. It takes the largest unit of which there are two or more."""
    for unit, scale in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * scale:
            return f"{float(f'{seconds / scale:.3g}'):g} {unit}"
    return with_prefix(seconds, "s", 3)


def printable(text: str) -> str:
    """One line in which control characters, such as a terminal's escape codes, are spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in text)


def counted(count: int, noun: str) -> str:
    """`counted(1200, "gap")` is `1,200 gaps`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
