"""The frames that a board sends, parsed from their bodies. A parser raises MalformedError for a bad one."""

from dataclasses import dataclass, field
from operator import mul

from dualrate.format.description import MAX_FRAME_VALUES, MAX_STRIDE, Description
from dualrate.format.envelope import STREAM_VERSION, BodyReader, Kind, MalformedError
from dualrate.format.subband import MAX_FRAME_TICKS
from dualrate.support.errors import DualrateError

COUNTER_MODULUS = 1 << 32
MAX_TICK = 1 << 62
CAUSES = ("reset", "restart", "test", "watchdog", "fault", "no crystal")

LAST_PART = 0x80
"""In version 2, this bit of a header frame's part number marks the last part."""

_MAX_RUN_BYTES = 6


@dataclass(frozen=True, slots=True)
class Header:
    run_id: int
    start_tick: int
    cause: int | None
    """An index into CAUSES; None in a stand-in for a header that was missed."""
    design_id: int
    description: Description
    run_tag: int | None = None
    """In version 2, the byte that every frame of the run carries."""

    def stand_in(self, run_tag: int | None = None) -> "Header":
        """For frames of the same design whose own header was missed."""
        return Header(0, 0, None, self.design_id, self.description, self.run_tag if run_tag is None else run_tag)


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A valid header of a stream that this release cannot read."""

    reason: str


@dataclass(frozen=True, slots=True)
class Status:
    number: int
    tick: int
    frames: int
    dropped: int
    missed: int
    clipped: int
    sigmas_codes: tuple[float, ...]
    """Each channel's noise. A board of several channels leaves it out unless it measures it."""
    load_permille: int
    tested: int
    clipped_channels: int = 0
    """With several channels, a bit for each one that has clipped, from bit 0 for the first."""
    after_damage: bool = field(default=False, compare=False)
    """Bytes that belong to no valid frame came just before it."""

    @property
    def sigma_codes(self) -> float:
        """The first channel's noise, or 0."""
        return self.sigmas_codes[0] if self.sigmas_codes else 0.0


@dataclass(frozen=True, slots=True)
class End:
    frames: int
    end_tick: int


@dataclass(slots=True)
class Data:
    """A data frame whose values are still encoded. Its ticks are wire ticks: the signal's, plus the codec's delay."""

    sequence: int
    first_tick: int
    end_tick: int
    limited: bool
    """The rate was lowered to stay within the budget."""
    strides: list[int]
    counts: list[int]
    value_count: int
    body: bytes
    values_bit: int
    """Where the values start in `body`."""
    held: bool = False
    """The bit rate left nothing for these ticks, so the frame gives only the signal's level."""
    first_place: int = 0
    end_place: int = 0
    """With several channels, the subband codec may cut a tick's values between frames. These say how many values of
    the first tick, and of the end tick, come before the cut. `counts` has the samples that the frame completes."""
    has_rival: bool = field(default=False, compare=False)
    """In a bare file, another frame with this number and tick was cut short just before it."""

    @property
    def first_whole_tick(self) -> int:
        """From this tick on, no value is in an earlier frame."""
        return self.first_tick + (self.first_place > 0)

    def follows(self, earlier: "Data | None") -> bool:
        """Whether no value lies between that frame and this one."""
        return earlier is not None and (earlier.end_tick, earlier.end_place) == (self.first_tick, self.first_place)

    def wire_bytes(self, version: int) -> int:
        """The body, and around it COBS, the kind, the run tag of version 2, the CRC and the delimiter."""
        return len(self.body) + 6 + version


def parse_header(body: bytes) -> Header | Unreadable:
    """In version 2, the body is that of a header in one part."""
    reader = BodyReader(body)
    (version,) = reader.take(1)
    if not 1 <= version <= STREAM_VERSION:
        problem = f"the stream has version {version}, and this release reads up to version {STREAM_VERSION}"
        upgrade = "upgrade dualrate, or " if version > STREAM_VERSION else ""
        return Unreadable(f"{problem}; {upgrade}emit and flash the firmware again with this release")
    run_tag = reader.take(2)[0] if version > 1 else None
    run_id, start_tick, cause = reader.varint(), _tick(reader), reader.varint()
    design_id = int.from_bytes(reader.take(4), "little")
    try:
        return Header(run_id, start_tick, cause, design_id, Description.from_bytes(reader.rest(), version), run_tag)
    except DualrateError as error:
        return Unreadable(str(error))
    except MalformedError as error:
        return Unreadable(f"the stream's header is not valid ({error}); emit and flash the firmware again")


def parse_status(body: bytes, version: int = 1, channels: int = 1) -> Status:
    reader = BodyReader(body)
    number, tick = _counter(reader), _tick(reader)
    frames, dropped, missed, clipped, sigma_or_channels, load_permille = (_counter(reader) for _ in range(6))
    if version == 1:
        tested = _counter(reader)
    else:
        load_permille, tested = (0, load_permille >> 1) if load_permille & 1 else (load_permille >> 1, 0)
    sigmas_q8, clipped_channels = [sigma_or_channels], 0
    if channels > 1:
        sigmas_q8, clipped_channels = [_counter(reader) for _ in range(channels * reader.has_more)], sigma_or_channels
    sigmas = tuple(sigma_q8 / 256 for sigma_q8 in sigmas_q8)
    return Status(number, tick, frames, dropped, missed, clipped, sigmas, load_permille, tested, clipped_channels)


def parse_end(body: bytes) -> End:
    reader = BodyReader(body)
    return End(_counter(reader), _tick(reader))


def parse_data(body: bytes, limited: bool = False) -> Data:
    reader = BodyReader(body)
    sequence, first_tick = _counter(reader), _tick(reader)
    packed = reader.rest()
    strides, counts, run_bits = _parse_runs(packed)
    value_count = sum(counts)
    if value_count > MAX_FRAME_VALUES or max(strides) > MAX_STRIDE:
        raise MalformedError("a frame holds too many values, or too long a stride")
    end_tick = first_tick + sum(map(mul, strides, counts))
    values_bit = 8 * (len(body) - len(packed)) + run_bits
    return Data(sequence, first_tick, end_tick, limited, strides, counts, value_count, body, values_bit)


def parse_subband_data(body: bytes, kind: int, rates: tuple[int, ...], channels: int = 1) -> Data:
    """`rates` has the design's strides, which a run names by their index."""
    reader, held = BodyReader(body), kind == Kind.HELD_DATA
    sequence, first_place = divmod(reader.bounded(0, COUNTER_MODULUS * channels - 1), channels)
    first_tick, place = _tick(reader), 0 if held else first_place
    strides, counts, is_last = [], [], 0
    while not is_last:
        packed, is_last = divmod(reader.varint(), 2)
        values, rate = divmod(packed, len(rates) + 1)
        strides.append(rates[rate] if rate < len(rates) else reader.bounded(1, MAX_STRIDE))
        count, place = (values, 0) if held else divmod(place + values, channels)
        counts.append(count)
        # The last of several runs is empty if its first value did not fit.
        if not (values or (is_last and len(counts) > 1)) or (place and not is_last):
            raise MalformedError("a frame has an empty run, or one that ends within a tick")
    if (ticks := sum(map(mul, strides, counts))) > MAX_FRAME_TICKS:
        raise MalformedError("a frame has too many ticks")
    if held:  # Its one run counts ticks. They stand for samples at the slowest rate.
        runs = [run for run in ((rates[0], ticks // rates[0]), (ticks % rates[0], 1)) if min(run)]
        strides, counts = [stride for stride, _ in runs], [count for _, count in runs]
    values_bit, limited = 8 * (len(body) - len(reader.rest())), kind == Kind.LIMITED_DATA
    span = first_tick, first_tick + ticks
    return Data(sequence, *span, limited, strides, counts, sum(counts), body, values_bit, held, first_place, place)


def _parse_runs(packed: bytes) -> tuple[list[int], list[int], int]:
    """Return each run's stride and count, and the number of bits read.

    They are Elias gamma codes. In plain Python, the fastest way to read those is to search a string of 0s and 1s.
    """
    strides: list[int] = []
    counts: list[int] = []
    try:
        bits = _bit_text(packed[:4])
        one = bits.index("1")
        position = 2 * one + 1
        run_count = int(bits[one:position], 2)
        bits = _bit_text(packed[: 4 + _MAX_RUN_BYTES * run_count])
        find = bits.index
        for _ in range(run_count):
            if bits[position] == "1":
                strides.append(strides[-2])
                position += 1
            else:
                one = find("1", position)
                position = 2 * one - position
                strides.append(int(bits[one:position], 2))
            one = find("1", position)
            position = 2 * one - position + 1
            counts.append(int(bits[one:position], 2))
    except (ValueError, IndexError):
        raise MalformedError("a frame's runs are cut short") from None
    if position > len(bits) or run_count > MAX_FRAME_VALUES:
        raise MalformedError("a frame's runs are cut short")
    return strides, counts, position


def _bit_text(packed: bytes) -> str:
    return bin(int.from_bytes(b"\1" + packed))[3:]


def _tick(reader: BodyReader) -> int:
    return reader.bounded(0, MAX_TICK - 1)


def _counter(reader: BodyReader) -> int:
    return reader.bounded(0, COUNTER_MODULUS - 1)
