"""A plan is a design quantised to the integers that the C and the model share.

Everything that differs between modes is behind the plan's sampler and its codec.
"""

import json
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from dualrate.design import SETTINGS, Design
from dualrate.format.description import ChannelScale, Description
from dualrate.support.arrays import Ints
from dualrate_gen.boards import Hardware
from dualrate_gen.boards.timing import Timing
from dualrate_gen.framer import Framer
from dualrate_gen.rule import Rule
from dualrate_gen.rule.thresholds import fixed_sigmas

MAX_TICKS = 1 << 30
MAX_RUNS = 128
"""Runs of equal stride in one frame. More would close fewer frames early, and take more RAM."""
FRAME_BUFFERS = 3
"""As in dr_state.h: one is being filled, and the others can wait for the sender."""


@dataclass(frozen=True)
class Selection:
    """What a sampler or a codec kept. With several channels, `values` has a column for each.

    Ticks count from the segment's start. A codec's are wire ticks: positions in the stream, which lag the signal by
    the delay of the codec's filters.
    """

    ticks: Ints
    values: Ints
    end_tick: int
    """The tick after the last value's stride."""
    step_ticks: int
    """The ticks from one decision of the rule to the next."""
    limited: NDArray[np.bool_]
    """For each step, whether the rate was lowered to stay within the budget."""
    sigmas_q8: Ints
    """For each step, the noise that the rule assumed, with a column for each channel that it watches."""

    @property
    def strides(self) -> Ints:
        return np.diff(self.ticks, append=self.end_tick)


@dataclass(frozen=True)
class Part(ABC):
    """What samplers and codecs have in common."""

    FOLDERS: ClassVar[tuple[str, ...]]
    """The folders under firmware/engine that hold this part's C."""
    design: Design
    rule: Rule | None

    @classmethod
    def quantise(cls, design: Design) -> Self:
        """Build this part for a design. Raises DualrateError if the design could overflow, or cannot work."""
        return cls(design, None)

    @property
    def folders(self) -> tuple[str, ...]:
        return self.FOLDERS

    def c_values(self, plan: "Plan") -> dict[str, Any]:
        """The variables that this part's templates use."""
        return {}

    def state_bytes(self) -> int:
        """The RAM that this part adds to the engine."""
        return 0

    def filters(self) -> list[tuple[tuple[int, ...], int]]:
        """Each filter's taps, newest first, and the ticks between them. Test vectors are made from these."""
        return []

    def watched_hz(self) -> dict[str, list[float]]:
        """The resolutions of the levels that its rule watches, by the name of that rule."""
        return {}


class Sampler(Part):
    """Decides which ticks are converted."""

    @abstractmethod
    def sample(self, codes: Ints) -> Selection:
        """The model: what the ADC converts, given the code at every tick."""

    def in_pieces(self) -> Callable[[Ints], Selection]:
        """`sample`, for the consecutive pieces of one segment. Ticks count from each piece's start.

        All pieces but the last must be whole slow periods.
        """
        return self.sample

    @abstractmethod
    def block_ticks(self, plan: "Plan") -> int:
        """At stride 1, the conversions that a port may gather for one interrupt."""

    @abstractmethod
    def cycles(self, plan: "Plan", board: Hardware) -> float:
        """Cycles per tick on the worst-case input, for the port's interrupts, the sampler and the codec together."""

    def min_latencies(self, plan: "Plan", board: Hardware) -> tuple[int, int]:
        """The ticks that the board needs to switch to a faster rate, and to a slower one."""
        return 1, 1

    def min_credit(self, design: Design) -> int:
        """The shallowest token bucket that works with this design's latencies."""
        return 1

    def queue_load(self, plan: "Plan", board: Hardware) -> float:
        """A closed frame's worst-case wait, as a share of what the queue can absorb. Above 1, frames may be dropped."""
        return 0.0


class Codec(Part):
    """Turns blocks of samples into frames."""

    EXTRA_BITS: ClassVar[float] = 0.0
    """The bits that a value of full-scale noise takes on the wire, beyond the ADC's bits."""
    MAX_BLOCK_S: ClassVar[float] = 0.01
    """How long a port may gather conversions for one interrupt. Longer takes fewer cycles, and adds to the delay."""

    def describe(self, description: Description) -> Description:
        """The description, with this codec's own part added."""
        return description

    def check(self, plan: "Plan") -> None:
        """Raise DualrateError if it cannot work at the rate that the board's timer gives."""
        return

    def ages(self, age_ticks: int, second_ticks: int) -> tuple[int, int]:
        """The ages at which a frame is sent and at which a buffer of the queue closes, given the one asked for."""
        return age_ticks, age_ticks

    def frame_wait_ticks(self, plan: "Plan") -> int:
        """The longest time that a frame stays open: until it is too old, or is full at the slowest rate."""
        return min(plan.frame_age_ticks, self.design.frame_values * self.design.strides[0])

    def queue_delay_ticks(self, plan: "Plan") -> int:
        """How long a code may wait in the port and the queue, beyond its time in an open frame."""
        return 0

    def worst_bytes_per_tick(self, plan: "Plan") -> float | None:
        """For a codec whose frames do not follow the queue's buffers: its bytes on full-scale noise."""
        return None

    @property
    def buffer_runs(self) -> int:
        return MAX_RUNS

    @property
    def block_ticks(self) -> int:
        """The codec works on this many ticks at once, and a frame ends only between two such blocks."""
        return 1

    @property
    def block_runs(self) -> int:
        """The maximum number of runs that a block adds to a frame."""
        return 1

    @property
    def word_bytes(self) -> int:
        """The size of one value in a frame buffer."""
        return 2

    @classmethod
    def min_allowance(cls, design: Design) -> int:
        return 1

    @abstractmethod
    def select(self, sampled: Selection) -> Selection:
        """The model: the values that it sends for these samples."""

    def in_pieces(self) -> Callable[[Selection, bool], Selection]:
        """`select`, as `Sampler.in_pieces` is `sample`. The flag marks the last piece; the others are whole blocks."""
        return lambda sampled, is_last: self.select(sampled)

    @abstractmethod
    def frames(self, plan: "Plan", sampled: Selection, ticks: int, framer: Framer) -> Iterator[bytes]:
        """The model: a segment of `ticks` ticks, from after its first header to its end frame."""

    @abstractmethod
    def scratch_bytes(self, plan: "Plan") -> int:
        """The longest frame, before its CRC and COBS."""

    @abstractmethod
    def max_written_bytes(self, plan: "Plan") -> int:
        """The most that one piece of the sender's work adds to the TX buffer."""

    @abstractmethod
    def input_cycles(self, board: Hardware) -> float:
        """Cycles per sample, of all channels, that is pushed in a block, in the sampler's context."""

    @abstractmethod
    def output_cycles(self, plan: "Plan", board: Hardware, adc_stride: int) -> float:
        """Cycles per tick on the worst-case input, from the frame queue to the host."""


@dataclass(frozen=True)
class Plan:
    design: Design
    timing: Timing
    sampler: Sampler
    codec: Codec

    @property
    def rule(self) -> Rule | None:
        """The sampler's or the codec's rule. A design with a single rate has none."""
        return self.sampler.rule or self.codec.rule

    @property
    def adc_stride(self) -> int:
        """The maximum ticks between conversions."""
        return self.design.scheme.adc_strides[0]

    @property
    def status_ticks(self) -> int:
        """The minimum ticks between regular status frames."""
        return self.ticks(1)

    @property
    def burst_frame_ticks(self) -> int:
        """The ticks in one buffer of the queue, at stride 1."""
        return min(self.design.frame_values, self.buffer_age_ticks)

    @property
    def min_full_frame_values(self) -> int:
        """The minimum values in a frame that closes for lack of room. It closes once another block might not fit."""
        return self.design.frame_values - self.codec.block_ticks + 1

    def ticks(self, seconds: float) -> int:
        return max(1, int(min(seconds * self.design.rate_hz, MAX_TICKS)))

    @property
    def frame_age_ticks(self) -> int:
        return self.codec.ages(self.ticks(self.design.frame_age_s), self.status_ticks)[0]

    @property
    def buffer_age_ticks(self) -> int:
        return self.codec.ages(self.ticks(self.design.frame_age_s), self.status_ticks)[1]

    @property
    def delay_ticks(self) -> int:
        """The longest time from a conversion until the last frame that it needs is closed."""
        step = self.description.bands.reach_ticks + max(self.codec.block_ticks, self.adc_stride)
        return step + self.codec.queue_delay_ticks(self) + self.codec.frame_wait_ticks(self)

    def cpu_load(self, board: Hardware) -> float:
        """The share of the CPU that the worst-case input takes."""
        return self.sampler.cycles(self, board) * self.timing.rate_hz / board.cpu_hz

    @property
    def sigmas_q8(self) -> tuple[int, ...]:
        return fixed_sigmas(self.design)

    @property
    def status_sigmas(self) -> int:
        """With several channels, how many values of σ a status frame ends with. A fixed σ is in the header."""
        is_measured = self.rule is not None and self.design.sigma_mode != "fixed"
        return len(self.design.channels) if is_measured else 0

    @cached_property
    def description(self) -> Description:
        design = self.design
        common = Description(
            mode=design.mode,
            adc_bits=design.adc_bits,
            strides=design.strides,
            frame_age_ticks=self.frame_age_ticks,
            allowance=design.allowance,
            hold_ticks=design.hold_ticks,
            rate_hz=self.timing.rate_hz,
            lowest_value=design.range[0],
            code_step=design.code_step,
            budget=design.budget,
            expected_spend=design.expected_spend,
            sigma_codes=design.sigma / design.code_step,
            c=design.c,
            p_hz=design.p_hz,
            q1=design.q1,
            q2=design.q2,
            compensator=design.compensator,
            estimator_wavelet=design.estimator_wavelet,
            board=design.board,
            name=design.name,
            unit=design.unit,
            skew_s=self.timing.skew_s,
            link=design.link,
        )
        scales = zip(design.all_channels, design.code_steps, design.sigmas_codes, strict=True)
        channels = [ChannelScale(each.name, each.unit, each.range[0], step, sigma) for each, step, sigma in scales]
        return self.codec.describe(common.with_channels(channels))

    @cached_property
    def design_id(self) -> int:
        # Defaults are left out, so that a setting added later changes no existing id.
        left_out: dict[str, Any] = {name: True for name, setting in SETTINGS.items() if not setting.in_id}
        settings = self.design.model_dump(exclude_defaults=True, exclude=left_out | {"channels": {"__all__": left_out}})
        return zlib.crc32(self.description.to_bytes() + json.dumps(settings, sort_keys=True).encode("ascii"))

    @property
    def identity(self) -> bytes:
        """The part of the header frame that the design fixes."""
        return self.design_id.to_bytes(4, "little") + self.description.to_bytes()

    def framer(self, start_tick: int = 0, run_id: int = 0, cause: int = 1, run_tag: int = 0) -> Framer:
        version, frame_bytes = self.description.version, self.design.frame_bytes
        return Framer(self.identity, version, frame_bytes, start_tick, run_id, cause, run_tag)
