"""What a stream says about itself: all that the host needs, with no design file."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dualrate.format.envelope import BodyReader, MalformedError, decimals, text_bytes, varints
from dualrate.format.scheme import Mode, Scheme, find_scheme
from dualrate.format.subband import Coding
from dualrate.support.errors import DualrateError

Compensator = Literal["sqrt_log", "log"]
Link = Literal["usb", "uart", "flash"]

MAX_CHANNELS = 8
MAX_STRIDE = 1024
MAX_RATES = 9
MAX_DEPTH = 8
MAX_TAPS = 24
MAX_Q = 24
MAX_HOLD_TICKS = 1 << 24
MAX_FRAME_VALUES = 4096
"""Of each channel."""
MIN_RATE_HZ = 1e-6
MAX_RATE_HZ = 1e12

_MODES: tuple[Mode, ...] = ("switched", "lookback")
_CODECS = ("rice", "ladder", "subband")
_LINKS: tuple[Link, ...] = ("usb", "uart", "flash")
_COMPENSATORS: tuple[Compensator, ...] = ("sqrt_log", "log")
_NUMBERS = struct.Struct("<3d5f")


@dataclass(frozen=True)
class Transform:
    """The running wavelet transform of `lookback`. Band 0 is the approximation, band j the detail of level j."""

    wavelet: str
    taps: int
    delay_ticks: int
    """A value at wire tick u belongs to the signal at tick u - delay_ticks."""
    shifts: tuple[int, ...]
    """For each band, how many of its own coefficients it is held back, so that all bands line up."""
    fraction_bits: tuple[int, ...]
    """For each band, a value v stands for v / 2**fraction_bits codes."""

    @property
    def depth(self) -> int:
        return len(self.shifts) - 1

    def level(self, band: int) -> int:
        return band or self.depth

    def support(self, band: int) -> int:
        """The ticks that one coefficient of this band depends on, and affects."""
        return (self.taps - 1) * ((1 << self.level(band)) - 1) + 1

    @property
    def reach_ticks(self) -> int:
        """The signal at tick t needs the values before wire tick t + reach_ticks + 1."""
        return max(((shift - 1) << self.level(band)) + self.support(band) for band, shift in enumerate(self.shifts))

    @property
    def lead_ticks(self) -> int:
        """Values before wire tick u, a block's edge, affect only the signal before tick u - lead_ticks."""
        return min(shift << self.level(band) for band, shift in enumerate(self.shifts))


_NO_TRANSFORM = Transform("", 1, 0, (0,), (0,))


@dataclass(frozen=True)
class ChannelScale:
    name: str
    unit: str
    lowest_value: float
    code_step: float
    sigma_codes: float


def label_channels(names: Sequence[str]) -> tuple[str, ...]:
    """A different label for each channel: its name, or `ch2`, or its name and number if another has that name too."""
    labels = [name or f"ch{number}" for number, name in enumerate(names, 1)]
    if len(set(labels)) < len(labels):
        labels = [f"{name or 'ch'}_{number}" for number, name in enumerate(names, 1)]
    return tuple(labels)


@dataclass(frozen=True)
class Description:
    """`name`, `unit`, `lowest_value`, `code_step` and `sigma_codes` are the first channel's. `channels` has all."""

    mode: Mode
    adc_bits: int
    strides: tuple[int, ...]
    """Slowest rate first."""
    frame_age_ticks: int
    allowance: int
    rate_hz: float
    """The grid's rate, ρ2, as the board's timer achieves it."""
    lowest_value: float
    code_step: float
    """A code stands for lowest_value + code * code_step, in `unit`."""
    budget: float
    expected_spend: float
    """Samples per tick on the recording that the design came from; 0 if there was none."""
    sigma_codes: float
    c: float
    p_hz: float
    q1: int
    q2: int
    compensator: Compensator
    estimator_wavelet: str
    board: str
    name: str
    unit: str
    transform: Transform | None = None
    hold_ticks: int = 0
    coding: Coding | None = None
    other_channels: tuple[ChannelScale, ...] = ()
    skew_s: float = 0.0
    """From one channel's conversion to the next's. It is 0 if they are simultaneous, or if the design does not say,
    and negative if the last channel is converted first."""
    link: Link = "usb"

    @property
    def channels(self) -> tuple[ChannelScale, ...]:
        first = ChannelScale(self.name, self.unit, self.lowest_value, self.code_step, self.sigma_codes)
        return first, *self.other_channels

    @property
    def labels(self) -> tuple[str, ...]:
        return label_channels([channel.name for channel in self.channels])

    def with_channels(self, channels: Sequence[ChannelScale]) -> "Description":
        return replace(self, **vars(channels[0]), other_channels=tuple(channels[1:]))

    def channel(self, index: int) -> "Description":
        """What describes the decoded samples of one channel, counted from 0."""
        return self.with_channels([self.channels[index]])

    @property
    def scheme(self) -> Scheme:
        return find_scheme(self.mode, self.strides, self.coding is not None)

    @property
    def version(self) -> int:
        """The earliest version of the stream that can say all this. A stream that may be stored needs the run tag."""
        return 2 if self.coding or self.other_channels or self.link != "usb" else 1

    @property
    def max_silence_ticks(self) -> int:
        """About the longest time between data frames. The subband codec's codes first wait in the queue."""
        waiting = self.frame_age_ticks // 4 + self.coding.block_ticks if self.coding else 0
        return self.frame_age_ticks + self.strides[0] + waiting

    @property
    def bands(self) -> Transform | Coding:
        """What gives the codec's delay, lead and reach. For a codec with no filters, all three are 0."""
        return self.coding or self.transform or _NO_TRANSFORM

    def to_bytes(self) -> bytes:
        encoded = varints(len(self.channels), _MODES.index(self.mode), self.adc_bits, len(self.strides), *self.strides)
        encoded += varints(self.frame_age_ticks, self.allowance, self.hold_ticks)
        singles = self.budget, self.expected_spend, self.sigma_codes, self.c, self.p_hz
        rule = varints(self.q1, self.q2, _COMPENSATORS.index(self.compensator))
        texts = b"".join(map(text_bytes, (self.estimator_wavelet, self.board, self.name, self.unit)))
        if self.version == 1:
            encoded += _NUMBERS.pack(self.rate_hz, self.lowest_value, self.code_step, *singles) + rule + texts
        else:
            encoded += decimals(self.rate_hz, *map(_seven_digits, (self.skew_s, *singles))) + rule + texts
            encoded += decimals(self.lowest_value, self.code_step)
            for other in self.other_channels:
                encoded += text_bytes(other.name) + text_bytes(other.unit)
                encoded += decimals(other.lowest_value, other.code_step, _seven_digits(other.sigma_codes))
            encoded += varints(4 * _LINKS.index(self.link) + _CODECS.index(self.scheme.codec))
        if transform := self.transform:
            encoded += text_bytes(transform.wavelet) + varints(transform.taps, transform.depth, transform.delay_ticks)
            encoded += varints(*transform.shifts, *transform.fraction_bits)
        return encoded + (self.coding.to_bytes() if self.coding else b"")

    @staticmethod
    def from_bytes(encoded: bytes, version: int = 1) -> "Description":
        """Raises MalformedError for a field out of range. Bytes after the last known field are ignored."""
        reader = BodyReader(encoded)
        if (channels := reader.bounded(1, 255)) > (limit := 1 if version == 1 else MAX_CHANNELS):
            raise DualrateError(
                f"this stream has {channels} channels, and this release reads up to {limit} in version {version}; "
                "upgrade dualrate"
            )
        mode = _MODES[reader.bounded(0, 1)]
        adc_bits = reader.bounded(8, 16)
        strides = tuple(reader.bounded(1, MAX_STRIDE) for _ in range(reader.bounded(1, MAX_RATES)))
        frame_age_ticks, allowance = reader.bounded(1, 1 << 30), reader.varint()
        hold_ticks = reader.bounded(0, MAX_HOLD_TICKS)
        skew_s, link = 0.0, _LINKS[0]
        if version == 1:
            rate_hz, lowest_value, code_step, *singles = _NUMBERS.unpack(reader.take(_NUMBERS.size))
        else:
            rate_hz, skew_s, *singles = (reader.decimal() for _ in range(7))
        q1, q2 = reader.bounded(0, MAX_Q), reader.bounded(0, MAX_Q)
        compensator = _COMPENSATORS[reader.bounded(0, 1)]
        estimator_wavelet, board, name, unit = (reader.text() for _ in range(4))
        codec, others = find_scheme(mode, strides).codec, list[ChannelScale]()
        if version > 1:
            lowest_value, code_step = reader.decimal(), reader.decimal()
            for _ in range(channels - 1):
                others.append(ChannelScale(reader.text(), reader.text(), *(reader.decimal() for _ in range(3))))
            link_index, codec_index = divmod(reader.varint(), 4)
            if link_index >= len(_LINKS) or codec_index >= len(_CODECS):
                raise MalformedError("the header names an unknown link or codec")
            link, stated = _LINKS[link_index], _CODECS[codec_index]
            if stated != "subband" and (stated != codec or not (others or link_index)):
                raise MalformedError(f"the {stated} codec does not fit the mode, or belongs in version 1")
            codec = stated
        budget, expected_spend, sigma_codes, c, p_hz = map(_seven_digits, singles)
        in_range = min(code_step, budget, p_hz) > 0 and min(expected_spend, sigma_codes, c) >= 0
        in_range &= all(other.code_step > 0 and other.sigma_codes >= 0 for other in others)
        in_range &= all(map(math.isfinite, (lowest_value, code_step, *singles)))
        if not in_range or not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise MalformedError("a number in the header is out of range")
        return Description(
            mode, adc_bits, strides, frame_age_ticks, allowance, rate_hz, lowest_value, code_step, budget,
            expected_spend, sigma_codes, c, p_hz, q1, q2, compensator, estimator_wavelet, board, name, unit,
            _read_transform(reader) if codec == "ladder" else None, hold_ticks,
            Coding.read(reader, strides, channels) if codec == "subband" else None, tuple(others), skew_s, link,
        )  # fmt: skip


def _seven_digits(number: float) -> float:
    """This gives back a decimal that was rounded to 32 bits."""
    return float(f"{number:.7g}")


def _read_transform(reader: BodyReader) -> Transform:
    wavelet, taps = reader.text(), reader.bounded(2, MAX_TAPS)
    depth, delay_ticks = reader.bounded(1, MAX_DEPTH), reader.bounded(0, 1 << 14)
    shifts = tuple(reader.bounded(0, 1 << 13) for _ in range(depth + 1))
    return Transform(wavelet, taps, delay_ticks, shifts, tuple(reader.bounded(0, 8) for _ in range(depth + 1)))
