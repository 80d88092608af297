"""Warnings during a capture, while the user still has time to fix the cause."""

from collections.abc import Iterator
from concurrent.futures import Future

from dualrate.capturing.loudness import RecentFrames
from dualrate.format.description import Description
from dualrate.format.frames import Data
from dualrate.stream.faults import describe_clipping, describe_holding, loss_causes
from dualrate.stream.segment import Segment
from dualrate.support.errors import warn
from dualrate.support.text import printable, with_prefix

# Round numbers, chosen by judgement. Each trades an early warning against false alarms.
# The measured rate may differ from the design's by this fraction.
_RATE_TOLERANCE = 0.005
# Whether the board is stuck at one rate is tested after this much signal or at the end, given enough slow periods.
_SETTLING_S = 10.0
_MIN_SLOW_PERIODS = 500
_MIN_SLOW_PERIODS_ONCE_SETTLED = 100
# The board is stuck if it spends this share of its ticks at one rate, or the budget limits this share of its frames.
_STUCK_TICK_SHARE = 0.99
_STUCK_FRAME_SHARE = 0.9
# Trades false alarms against a quiet input that goes unnoticed. Six real recordings (EMG, ECG, birdsong, mains and
# seismic) were run through designs of both modes. At half their level they took at least 0.52 of the expected samples
# beyond the slowest rate. At a tenth they took at most 0.19, unless the design made up for it.
_MIN_SHARE_OF_EXPECTED = 1 / 3
# No warning is given above this share of the expected samples in total, since a quiet input then costs little.
_NEAR_EXPECTED = 0.9
# A channel is named as loud above this many times its σ. White noise as designed measures about 1.
_LOUD_SIGMAS = 1.5
_REDESIGN = "capture with a constant-rate logger (`dualrate-gen design --rate`) and design from that capture"
_BAD_CAUSES = {
    "watchdog": "the board hung, and its watchdog reset it; test it with `dualrate-hil check`",
    "fault": "the firmware met a fault and reset the board; test it with `dualrate-hil check`",
    "no crystal": "the board's crystal did not start, so its rate is inexact; check the board's clock source",
}


class Health:
    """Warns once of each kind of trouble."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._finished: list[Segment] = []
        self._recent: RecentFrames | None = None
        self._loud: tuple[str, Description, Future[list[float]]] | None = None
        """A warning that waits to hear which channels are loud."""

    def add(self, segment: Segment, frame: Data) -> None:
        if segment.description.other_channels:
            if self._recent is None or self._recent.segment is not segment:
                self._recent = RecentFrames(segment)
            self._recent.add(frame)

    def check(self, segment: Segment, final: bool = False) -> None:
        troubles = dict(_troubles(segment, final))
        if final:
            # The clipping in a segment's last frames is counted only when the whole capture ends.
            self._finished.append(segment)
            if clipped := sum(each.clipped for each in self._finished):
                labels = (label for each in self._finished for label in each.clipped_labels)
                troubles["clipped"] = describe_clipping(clipped, "", list(dict.fromkeys(labels)))
        if (final or segment.seconds >= _SETTLING_S) and "stuck" not in self._warned:
            if not (symptom := _stuck_high(segment)):
                if message := _stuck_low(segment):
                    troubles["stuck"] = message
            elif self._recent and self._recent.segment is segment:
                self._warned.add("stuck")
                self._loud = symptom, segment.description, self._recent.measure()
            else:
                troubles["stuck"] = _describe_loudness(symptom, segment.description, [])
        for kind, message in troubles.items():
            if kind not in self._warned:
                self._warned.add(kind)
                warn(message)
        if self._loud and self._loud[2].done():
            self.finish()

    def finish(self) -> None:
        """Give the warning that still waits, if there is one."""
        if self._loud:
            (symptom, description, levels), self._loud = self._loud, None
            warn(_describe_loudness(symptom, description, levels.result()))


def _troubles(segment: Segment, final: bool) -> Iterator[tuple[str, str]]:
    description = segment.description
    if segment.cause in _BAD_CAUSES:
        yield segment.cause, _BAD_CAUSES[segment.cause]
    if segment.clipped:
        yield "clipped", describe_clipping(segment.clipped, " so far", segment.clipped_labels)
    if segment.held_ticks:
        yield "held", describe_holding(segment.held_ticks, " so far")
    for kind, cause in loss_causes(segment).items():
        # The next status frame will tell on which side frames were lost.
        if final or kind != "unknown":
            yield kind, f"{cause}. Each lost tick is kept as a gap"
    if measured := segment.measured_rate:
        deviation = measured.rate_hz / description.rate_hz - 1
        if abs(deviation) > max(_RATE_TOLERANCE, measured.error_hz / description.rate_hz):
            rates = f"{with_prefix(measured.rate_hz, 'Hz', 5)} against {with_prefix(description.rate_hz, 'Hz', 5)}"
            yield "rate", f"the board's rate is {deviation:+.1%} off by the host's clock, {rates}; check its crystal"


def _can_be_stuck(segment: Segment) -> bool:
    """Whether the board has several rates, and has had the time to use them."""
    description, ticks = segment.description, segment.received_ticks
    periods = _MIN_SLOW_PERIODS_ONCE_SETTLED if ticks >= _SETTLING_S * description.rate_hz else _MIN_SLOW_PERIODS
    return len(description.strides) > 1 and ticks >= description.strides[0] * periods


def _stuck_high(segment: Segment) -> str | None:
    if not _can_be_stuck(segment):
        return None
    if segment.ticks_by_stride.get(segment.description.strides[-1], 0) >= _STUCK_TICK_SHARE * segment.received_ticks:
        return "the board sits at its highest rate"
    if segment.limited_frames >= _STUCK_FRAME_SHARE * segment.frames > 2:
        return "only the budget keeps the board from sitting at a high rate"
    return None


def _describe_loudness(symptom: str, description: Description, levels_codes: list[float]) -> str:
    """Names the loud channels, if their levels were measured and any stands out from its σ."""
    loud = [
        f"{printable(label)} varies by {level:.3g} codes against σ = {channel.sigma_codes:.3g}"
        for label, channel, level in zip(description.labels, description.channels, levels_codes, strict=False)
        if level > _LOUD_SIGMAS * channel.sigma_codes
    ]
    noise = f"the design's noise, as {', and '.join(loud)}" if loud else _describe_noise(description)
    return f"{symptom}: the input is far above {noise}; {_REDESIGN}"


def _describe_noise(description: Description) -> str:
    sigmas = [f"{channel.sigma_codes:.3g} codes" for channel in description.channels]
    if description.other_channels:
        sigmas = [f"{sigma} in {printable(label)}" for sigma, label in zip(sigmas, description.labels, strict=True)]
    return f"the design's noise, σ = {', '.join(sigmas)}"


def _stuck_low(segment: Segment) -> str | None:
    if not _can_be_stuck(segment):
        return None
    description, by_stride = segment.description, segment.ticks_by_stride
    slowest, ticks, noise = description.strides[0], segment.received_ticks, _describe_noise(description)
    # The slowest rate is spent whatever the input, so only the samples beyond it are compared.
    spend, expected_spend = segment.samples / ticks, description.expected_spend
    extra, expected_extra = spend - 1 / slowest, expected_spend - 1 / slowest
    underspends = expected_extra > 0 and extra < _MIN_SHARE_OF_EXPECTED * expected_extra
    remedy = f"if there should be bursts, check the wiring and the gain, or {_REDESIGN}"
    if by_stride.get(slowest, 0) >= _STUCK_TICK_SHARE * ticks and (underspends or expected_extra <= 0):
        return f"the board sits at its lowest rate: nothing rises above {noise}; {remedy}"
    if underspends and spend < _NEAR_EXPECTED * expected_spend:
        # The channels share their rate, so it cannot tell which of them fell quiet.
        channels = f" ({printable(', '.join(description.labels))})" if description.other_channels else ""
        return (
            f"the input{channels} has been far quieter than the design's recording: it has taken {spend:.2g} samples "
            f"per tick, where the recording took {expected_spend:.2g} of a budget of {description.budget:.2g}; {remedy}"
        )
    return None
