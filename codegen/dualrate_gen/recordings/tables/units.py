"""Units as tables write them."""

import re

PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3}
PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}

CLOCK_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
"""What a clock that states no unit may count in."""

_EPOCH_S = (9.5e8, 2.5e9)
"""The years 2000 to 2049."""
_TIME_UNITS = {
    1e-12: "ps picosecond",
    1e-9: "ns nsec nanos nanosecond",
    1e-6: "us µs μs usec µsec μsec micros microsec microsecond",
    1e-3: "ms msec millis millisec millisecond мс",
    1.0: "s sec second sek sekunde sekunden seconde segundo с 秒",
    60.0: "min minute",
    3600.0: "h hr hour",
    86400.0: "d day",
}
_SECONDS = {word: seconds for seconds, words in _TIME_UNITS.items() for word in words.split()}
_SYMBOL = re.compile(
    r"[pnuµμmckKMh]?(?:[VAWNgGTmsΩ]|Hz|Pa|bar|Ohm)|°?[CFK]|°|%|-|dB\w{0,3}|\w{1,3}/\w{1,3}(?:\^?2)?"
    r"|(?i:(?:milli|micro)?(?:volt|amp|ampere|watt|newton)s?|deg\w{0,4}|counts|lsb|mmhg|psi|rpm|ppm|lux|sequence)"
    r"|h?h:mm:ss[.\w]*"
)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None for any other text."""
    word = unit.strip().lower()
    return _SECONDS.get(word) or (_SECONDS.get(word.removesuffix("s")) if len(word) > 2 else None)


def epoch_unit(time: float, step: float = 0.0) -> float | None:
    """Seconds in the unit that makes `time` a present-day Unix time. `step` is the clock's, if that is known."""
    unit_s = next((each for each in CLOCK_UNITS.values() if _EPOCH_S[0] < time * each < _EPOCH_S[1]), None)
    # Nanoseconds since a phone's boot can look like a Unix time, but their steps would then be over an hour long.
    return unit_s if unit_s and step * unit_s <= 3600 else None


def is_unit(text: str) -> bool:
    return bool(_SYMBOL.fullmatch(text) or seconds_in(text))


def conversion(unit: str, to_unit: str) -> float | None:
    """The factor between two units that differ only in their prefix: 0.001 from mV to V."""
    if unit == to_unit:
        return 1.0
    for prefix in {"", unit[:1]} & PREFIXES.keys():
        base = unit.removeprefix(prefix)
        if base and to_unit.endswith(base) and (to_prefix := to_unit.removesuffix(base)) in PREFIXES:
            return PREFIXES[prefix] / PREFIXES[to_prefix]
    return None
