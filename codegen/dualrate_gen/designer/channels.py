"""Each channel's name, unit, range and pin, from the user's arguments and the recordings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dualrate.design import Channel
from dualrate.format.description import MAX_CHANNELS
from dualrate.format.envelope import MAX_TEXT_BYTES
from dualrate.support.arrays import Floats, columns
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import counted, printable
from dualrate_gen.boards import Board, Hardware
from dualrate_gen.boards.timing import check_channel_count
from dualrate_gen.designer.task import Settings, Task
from dualrate_gen.recordings import Recording
from dualrate_gen.recordings.long_arrays import blocks
from dualrate_gen.recordings.request import excerpt, find_name, listed

ChannelList = int | str | Sequence[int | str] | None
Lsb = float | str | Sequence[float | str]

# These two are round numbers, chosen by judgement.
# Without --range, the recording fills this share of the ADC's range. More gives finer codes but less headroom.
FILLED_SHARE = 0.9
# A channel looks dead if it correlates no more than this with its own next sample.
_DEAD_CORRELATION = 0.1


def pick(recording: Recording, wanted: ChannelList) -> Recording:
    """The channels that the user listed, by number or name."""
    if wanted is None or wanted == "all":
        return recording
    parts = recording.split()
    return Recording.join(parts[number - 1] for number in find_numbers(wanted, recording.names, "--channels"))


def find_numbers(wanted: int | str | Sequence[int | str], names: Sequence[str], option: str) -> tuple[int, ...]:
    numbers: list[int] = []
    for each in _items(wanted):
        if (index := find_name(each, names)) is None:
            raise DualrateError(f"there is no channel {excerpt(str(each))}; {option} takes a list of {listed(names)}")
        if index + 1 in numbers:
            raise DualrateError(f"{option} names channel {index + 1} twice; give each channel once")
        numbers.append(index + 1)
    return tuple(numbers)


def _items(wanted: int | str | Sequence[Any]) -> list[Any]:
    if isinstance(wanted, str):
        return [part.strip() for part in wanted.split(",")]
    return list(wanted) if isinstance(wanted, Sequence) else [wanted]


def logger_channels(wanted: ChannelList, fixed: Settings) -> tuple[int, Settings]:
    """With no recording, `wanted` is a count or a list of pins. Returns the count, and `fixed` with those pins."""
    if wanted is None:
        return len(_items(fixed["adc_pin"])) if "adc_pin" in fixed else 1, fixed
    items = [str(each) for each in _items(wanted)]
    if len(items) == 1 and items[0].isdecimal() and len(items[0]) < 10 and int(items[0]) > 0:
        return int(items[0]), fixed
    if not items or not all(item[:1].isalpha() and item != "all" for item in items):
        raise DualrateError(
            f"--channels {printable(','.join(items))} needs a recording; for a plain logger, give a count such as 3, "
            "or a list of pins such as GP26,GP28"
        )
    if "adc_pin" in fixed:
        raise DualrateError("--channels and --adc-pin both name the pins; give only one of them")
    return len(items), fixed | {"adc_pin": items}


def check_count(count: int, board: Board) -> None:
    if isinstance(board, Hardware):
        check_channel_count(count, board)
    if count > MAX_CHANNELS:
        raise DualrateError(f"a design has at most {MAX_CHANNELS} channels, not {count}; choose fewer with --channels")


def settle(recordings: Sequence[Recording], count: int, fixed: Settings, board: Board, bits: int) -> list[Settings]:
    """Each channel's settings. It has a `sigma` only if the user gave one."""
    given = {name: _for_each(name, fixed[name], count) for name in Channel.model_fields if name in fixed}
    if recordings:
        first = recordings[0]
        found: dict[str, list[Any]] = {"name": list(first.names), "unit": list(first.units)}
        found = {name: list(map(_header_text, texts)) for name, texts in found.items()}
        if "range" not in given:
            found["range"] = _ranges(recordings, board)
    else:
        found = {} if "range" in given else {"range": [(0.0, 2.0**bits - 1)] * count, "unit": ["codes"] * count}
    return [{name: values[index] for name, values in (found | given).items()} for index in range(count)]


def _for_each(name: str, value: Any, count: int) -> list[Any]:
    """One range, unit or σ serves every channel. Names and pins must be listed."""
    is_list = isinstance(value, list | tuple) and (name != "range" or all(np.ndim(each) for each in value))
    values = _items(value) if is_list or (isinstance(value, str) and (count > 1 or name == "adc_pin")) else [value]
    if len(values) == 1 and name not in ("name", "adc_pin"):
        return values * count
    if len(values) != count:
        option, hint = "--" + name.replace("_", "-"), "" if count > 1 else ", or ask for more with --channels"
        raise DualrateError(
            f"{option} has {counted(len(values), 'value')} for {counted(count, 'channel')}; "
            f"give one for each, with commas between them{hint}"
        )
    return values


def signed_scale(lsb: Lsb, count: int, fixed: Settings) -> Settings:
    """The width and the ranges with which each code is a signed sample, plus the offset of `dr_code_from_signed`."""
    if "range" in fixed:
        raise DualrateError("--lsb and --range both set the scale; give only one of them")
    bits = fixed.get("adc_bits", 16)
    half = 2 ** (min(max(bits, 1), 32) - 1)  # A width that is out of range is refused later.
    steps = map(_lsb_value, _for_each("lsb", lsb, count))
    return {"adc_bits": bits, "range": [(-half * step, (half - 1) * step) for step in steps]}


def _lsb_value(text: float | str) -> float:
    above, divides, below = str(text).partition("/")
    try:
        value = float(above) / float(below) if divides else float(above)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not 0 < value < math.inf:
        raise DualrateError(
            f"--lsb {excerpt(str(text))} is not the value of a count; write 1 for a recording of counts, "
            "or a positive number in the recording's unit, such as 0.0039 or 1/16384"
        )
    return value


def _ranges(recordings: Sequence[Recording], board: Board) -> list[tuple[float, float]]:
    """A capture's own ranges, or else ones that each channel nearly fills."""
    scales = [scale for scale in recordings[0].scales if scale]
    if all(recording.scales == tuple(scales) for recording in recordings):
        return [(each.lowest_value, each.lowest_value + (2**each.bits - 1) * each.code_step) for each in scales]
    ranges = _filled_ranges(recordings)
    if isinstance(board, Hardware):
        lows, highs = (", ".join(f"{value:g}" for value in ends) for ends in zip(*ranges, strict=True))
        reach = "reaches the ADC pin" if len(ranges) == 1 else "reach the channels' pins"
        warn(
            f"no --range was given, so the design assumes that {lows} {reach} as 0 V and {highs} as full scale; "
            "if the sensor's gain or offset differs, the thresholds are wrong, so pass --range=LO:HI"
        )
    return ranges


def _filled_ranges(recordings: Sequence[Recording]) -> list[tuple[float, float]]:
    channels, units = list(zip(*(columns(each.values) for each in recordings), strict=True)), recordings[0].units
    spans = [(min(each.min() for each in parts), max(each.max() for each in parts)) for parts in channels]
    ranges = []
    for parts, unit, (low, high) in zip(channels, units, spans, strict=True):
        width = high - low
        if len(channels) > 1 and (not width or _is_white(parts)):
            # Stretched to a range of its own, a dead channel's noise would look like a loud signal, and take the bits.
            width = max(top - bottom for (bottom, top), its_unit in zip(spans, units, strict=True) if its_unit == unit)
        width = width or 2 * max(abs(low), 1.0)
        margin, decimals = (width / FILLED_SHARE - (high - low)) / 2, 5 - math.floor(math.log10(width))
        ranges.append((round(float(low - margin), decimals), round(float(high + margin), decimals)))
    return ranges


def warn_of_rescaled_counts(recordings: Sequence[Recording], fixed: Settings, board: Board) -> None:
    """For a lossless design. A real board has its own warning of a missing range, and a capture its own range."""
    if not recordings or "range" in fixed or isinstance(board, Hardware) or recordings[0].adc:
        return
    values = recordings[0].values
    if all(np.array_equal(values[block], np.rint(values[block])) for block in blocks(len(values))):
        warn(
            "the recording holds whole numbers, and the design scales them to fill its codes, so they will not come "
            "back exactly; pass --lsb 1 for a digital sensor's signed counts, or --range for an ADC's codes"
        )


def range_flag(task: Task) -> str:
    """The option that gives ranges which the task's recordings nearly fill."""
    return "--range=" + ",".join(f"{low:.12g}:{high:.12g}" for low, high in _filled_ranges(task.recordings))


def _is_white(parts: Sequence[Floats]) -> bool:
    mean, lagged, power = sum(part.sum() for part in parts) / sum(map(len, parts)), 0.0, 0.0
    for centred in (part[block] - mean for part in parts for block in blocks(len(part))):
        lagged, power = lagged + centred[1:] @ centred[:-1], power + centred @ centred
    return abs(lagged) <= _DEAD_CORRELATION * power


def _header_text(text: str) -> str:
    """The text, made printable and cut to fit the stream's header."""
    shown = "".join(c if c.isprintable() else " " for c in text).strip()
    return shown.encode("utf-8")[:MAX_TEXT_BYTES].decode("utf-8", "ignore").strip()
