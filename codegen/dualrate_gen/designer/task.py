"""The input to the search: the recordings as the ADC will see them, the budget, and the user's fixed settings."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dualrate.design import MAX_CREDIT, MIN_BUFFER_BYTES, SETTINGS, Design
from dualrate.format.description import MAX_Q
from dualrate.format.scheme import Mode
from dualrate.support.arrays import Floats, Ints
from dualrate.support.errors import DualrateError
from dualrate.support.text import with_prefix
from dualrate_gen.boards import Hardware, load_board
from dualrate_gen.designer.artefacts import Artefact
from dualrate_gen.plan import Plan
from dualrate_gen.planning import CODECS, quantise
from dualrate_gen.recordings import Recording
from dualrate_gen.resources import flash, memory
from dualrate_gen.resources.checks import check_fit, for_board

Settings = dict[str, Any]

# A recording needs this many ticks, and its budget must give this many samples. Both are round numbers.
MIN_TICKS, MIN_SAMPLES = 128, 8
# The token bucket's initial level, as a share of the samples that the budget gives one recording. A larger share lets
# an early burst through, but lets a short run overspend by more.
ALLOWANCE_SHARE = 0.1
# A frame waits until the bit rate gives it this many bytes, so that its envelope is about a twentieth of them.
MIN_FRAME_FILL_BYTES = 300
# The share of --max-delay that goes to filling a frame. More saves framing bytes, but leaves less for the filters.
FRAME_AGE_SHARE = 0.25
# With --max-ram, the queue's buffers are tried at these lengths, and a frame has at most this many bytes.
_SMALL_FRAME_VALUES, _SMALL_FRAME_BYTES = (512, 256, 128, 64, 32), 244
RULE_SETTINGS = [name for name, setting in SETTINGS.items() if setting.tunes_rule]


@dataclass(frozen=True, eq=False)
class Trace:
    """One recording, run from a restart. All of it is in codes, with a column for each of several channels."""

    truth: Floats
    """The recording itself, neither rounded nor clipped. Errors are measured against it."""
    clean: Ints
    """From an ideal ADC, as `simulate` takes them."""
    codes: Ints
    """With the board's own noise."""

    def cut(self, part: slice) -> "Trace":
        return Trace(self.truth[part], self.clean[part], self.codes[part])


@dataclass(frozen=True, eq=False)
class Task:
    """The user's arguments, and then what `intake.complete_task` derives from the recordings and the board."""

    mode: Mode
    budget: float
    rates: int
    fixed: Settings
    """The settings that the user fixed. They override all others."""
    stride: int | None
    """The slowest stride, if the user fixed only that one."""
    max_delay_s: float | None
    max_cycles: float | None
    estimator: str
    bitrate: float | None = None
    max_error: float | None = None
    max_ram_bytes: int | None = None
    adc_noise_codes: float | None = None
    fixed_channels: Settings = field(default_factory=dict)
    """The settings of the channels that the user fixed. `given` has them too, beside those that were derived."""
    recordings: tuple[Recording, ...] = ()
    """The user's, whole. The trace of a long one has only excerpts of it."""
    artefacts: tuple[Artefact, ...] = ()
    traces: tuple[Trace, ...] = ()
    given: Settings = field(default_factory=dict)
    """The settings that follow from the recordings and the board."""
    primary_octave: int = 0
    """How many octaves the paper's primary resolution p lies below the grid's rate."""
    triggers: tuple[int, ...] = ()
    keeps_sigma: bool = False
    """Whether the search must leave σ fixed, and not have the board measure it."""
    allowance_ticks: int | None = None
    """The length that the allowance is sized for, if not that of the traces."""

    @property
    def channel_count(self) -> int:
        return len(self.given["channels"])

    @property
    def code_max(self) -> int:
        return int(2 ** (self.given | self.fixed)["adc_bits"] - 1)

    @property
    def code_step(self) -> float:
        """The first channel's, which is the scale of the design's `step`."""
        low, high = self.given["channels"][0]["range"]
        return float(high - low) / self.code_max

    @property
    def ticks(self) -> int:
        return sum(len(trace.codes) for trace in self.traces)

    @property
    def whole_ticks(self) -> int:
        return sum(len(recording.values) for recording in self.recordings)

    @property
    def has_excerpts(self) -> bool:
        return any(
            len(trace.codes) < len(each.values) for trace, each in zip(self.traces, self.recordings, strict=False)
        )

    @property
    def rate_hz(self) -> float:
        return float(self.given["rate_hz"])

    @property
    def min_stride(self) -> int:
        """The stride of the fastest constant rate within the budget."""
        return math.ceil(1 / self.budget - 1e-9)

    @property
    def forces_rule(self) -> bool:
        """Whether the user fixed a stride or a rule setting, so that we must not fall back to a constant rate."""
        return bool(self.stride) or any(name in self.fixed for name in ("strides", *RULE_SETTINGS))

    @property
    def counts_bytes(self) -> bool:
        return self.bitrate is not None or self.max_error is not None

    @property
    def frame_bytes(self) -> int:
        return int(
            self.fixed.get(
                "frame_bytes", _SMALL_FRAME_BYTES if self.max_ram_bytes else Design.model_fields["frame_bytes"].default
            )
        )

    def added_noise_codes(self, recording: Recording | None) -> float:
        if self.adc_noise_codes is not None:
            return self.adc_noise_codes
        board = load_board(self.given["board"])
        # A capture already holds the noise of the board that made it.
        return board.adc.noise_codes if isinstance(board, Hardware) and not (recording and recording.adc) else 0.0

    def frame_age_s(self, bitrate: float) -> float:
        age_s = max(Design.model_fields["frame_age_s"].default, 8 * MIN_FRAME_FILL_BYTES / bitrate)
        is_short = self.limits_loss and age_s < flash.MAX_LOSS_S
        max_delay_s = flash.max_delay_s(self.given["board"]) if is_short else self.max_delay_s
        age_s = min(age_s, 2 * FRAME_AGE_SHARE * (max_delay_s or math.inf))
        return float(self.fixed.get("frame_age_s", rounded(age_s, 3)))

    def aim(self) -> Settings:
        """The settings that follow from a bit rate or an error bound. Under a bound, one bit a code is assumed."""
        guarantee = {"bitrate": self.bitrate} if self.bitrate else {"max_error": self.max_error}
        return guarantee | {
            "frame_bytes": self.frame_bytes,
            "frame_age_s": self.frame_age_s(self.bitrate or self.rate_hz * self.channel_count),
        }

    def freed(self, **changes: Any) -> "Task":
        """The task without the user's fixed strides, levels and rule settings, for designs that we compare with."""
        dropped = ("strides", "p_hz", "q1", "q2", "tap_bits", *RULE_SETTINGS)
        fixed = {name: value for name, value in self.fixed.items() if name not in dropped}
        return replace(self, fixed=fixed, stride=None, **changes)

    @property
    def can_be_halved(self) -> bool:
        return min(len(trace.codes) for trace in self.traces) // 2 >= max(MIN_TICKS, MIN_SAMPLES / self.budget)

    def halves(self) -> tuple["Task", "Task"]:
        first = tuple(trace.cut(slice(len(trace.codes) // 2)) for trace in self.traces)
        second = tuple(trace.cut(slice(len(trace.codes) // 2, None)) for trace in self.traces)
        return replace(self, traces=first), replace(self, traces=second)

    def one_tick_late(self) -> "Task":
        """The low rate then meets other samples, so a trigger that was lucky on the recordings is not repeated."""
        return replace(self, traces=tuple(trace.cut(slice(1, None)) for trace in self.traces))

    def plan(self, chosen: Settings) -> Plan:
        """The plan for the settings that the search chose. Raises DualrateError if it breaks any limit."""
        settings: Settings = {"mode": self.mode, "budget": self.budget} | self.given | chosen | self.fixed
        settings = self._levels(settings) | settings
        # The rule cannot watch a level above the top one.
        for name, top in (("pi1_hz", "q1"), ("pi2_hz", "q2")):
            if name in chosen and name not in self.fixed:
                settings[name] = min(settings[name], settings["p_hz"] * 2 ** settings[top])
        design = Design(**settings, triggers=self.triggers if len(settings["strides"]) > 1 else ())
        if "allowance" not in self.fixed:
            design = design.replace(allowance=self.allowance(design, self.allowance_ticks or self.ticks))
        return self.checked(self._within_ram(design) if self.max_ram_bytes else design)

    def _within_ram(self, design: Design) -> Design:
        """The design with the longest buffers that fit."""
        assert self.max_ram_bytes
        needed = math.inf
        shorter = (values for values in _SMALL_FRAME_VALUES if values < design.frame_values)
        for values in (design.frame_values, *(() if "frame_values" in self.fixed else shorter)):
            try:
                plan = quantise(design.replace(frame_values=values))
            except DualrateError:
                if values == design.frame_values:
                    raise
                break
            minimum = design.buffer_bytes or max(
                1 << (memory.min_buffer_bytes(plan) - 1).bit_length(), MIN_BUFFER_BYTES
            )
            if (needed := memory.state_bytes(plan) + minimum) <= self.max_ram_bytes:
                largest = 1 << (self.max_ram_bytes - memory.state_bytes(plan)).bit_length() - 1
                usual = max(memory.buffer_bytes(plan, load_board(design.board)), minimum)
                return plan.design.replace(buffer_bytes=design.buffer_bytes or min(largest, usual))
        raise DualrateError(
            f"this design needs {needed:,} bytes of RAM, and --max-ram is {self.max_ram_bytes:,}; raise it to {needed}"
        )

    def checked(self, design: Design) -> Plan:
        """The design's plan on its board. Raises DualrateError if it breaks any limit."""
        fitted = for_board(design, design.board)
        plan = quantise(fitted.replace(**self.fixed) if self.fixed else fitted)
        check_fit(plan)
        board = load_board(design.board)
        max_cycles, max_delay_s = self.max_cycles or math.inf, self.max_delay_s or math.inf
        if isinstance(board, Hardware) and (cycles := plan.sampler.cycles(plan, board)) > max_cycles:
            raise DualrateError(
                f"this design takes up to {cycles:,.0f} cycles a tick on the {board.title}, and --max-cycles is "
                f"{self.max_cycles:g}; raise it to {math.ceil(cycles)}"
                + ("" if self.counts_bytes else ", or lower the budget")
            )
        if (delay_s := plan.delay_ticks / self.rate_hz) > max_delay_s:
            raise DualrateError(
                f"this design holds a sample back for {with_prefix(delay_s, 's', 3)}, and --max-delay is "
                f"{with_prefix(max_delay_s, 's', 3)}; raise it, or raise the budget"
            )
        if self.limits_loss and (loss_s := flash.log_timing(plan).loss_s) > (limit_s := flash.max_loss_s(plan)):
            raise DualrateError(
                f"a power cut could cost this design {with_prefix(loss_s, 's', 3)}, which is more than "
                f"{with_prefix(limit_s, 's', 3)}; raise the rate, or accept that with --max-delay {math.ceil(loss_s)}"
            )
        return plan

    @property
    def limits_loss(self) -> bool:
        """Whether the delay is kept short for the sake of a power cut. The user's own choice comes first."""
        return self.fixed.get("link") == "flash" and not self.max_delay_s and "frame_age_s" not in self.fixed

    def _levels(self, settings: Settings) -> Settings:
        """Defaults for p, q1 and q2.

        p follows the data, but stays two to four octaves below the low rate. q1 and q2 are the levels nearest to the
        low and the high rate, so that the paper's estimator keeps all that each rate resolves.
        """
        strides = settings["strides"]
        low_hz, high_hz = self.rate_hz / max(strides[0], 1), self.rate_hz / max(strides[-1], 1)
        q1 = min(max(round(self.primary_octave - math.log2(self.rate_hz / low_hz)), 2), 4)
        if "q2" in settings and "q1" not in settings:
            p_hz = min(high_hz / 2 ** min(max(settings["q2"], 0), MAX_Q), low_hz / 2)
        else:
            p_hz = low_hz / 2 ** min(max(settings.get("q1", q1), 0), MAX_Q)
        p_hz = settings.get("p_hz", rounded(p_hz, 6))

        def top(rate_hz: float) -> int:
            return min(max(round(math.log2(rate_hz / p_hz)), 0), MAX_Q) if 0 < p_hz < math.inf else 0

        return {"p_hz": p_hz, "q1": top(low_hz), "q2": top(high_hz)}

    def allowance(self, design: Design, ticks: int) -> int:
        """For recordings of this many ticks in all."""
        needed = CODECS[design.scheme.codec].min_allowance(design)
        if needed == len(design.strides) == 1:
            return 1
        share = ALLOWANCE_SHARE * design.budget * ticks / len(self.traces)
        return min(max(int(share), needed), design.most_credit, MAX_CREDIT)


def flag_of(setting: str) -> str:
    """The option of `dualrate-gen design` that fixes a setting. It is named after it, without the unit."""
    return "--stride" if setting == "strides" else "--" + re.sub("_(hz|s|ticks|codes)$", "", setting).replace("_", "-")


def rounded(value: float, digits: int = 4) -> float:
    """Round to significant digits, which keeps the design file readable."""
    return float(np.format_float_scientific(value, digits - 1))
