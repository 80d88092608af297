"""What a board does with its own ADC: its true rate, its noise, its load and its losses."""

import time
from collections.abc import Sequence

import numpy as np

from dualrate.codecs.samples import Samples
from dualrate.format import commands
from dualrate.format.description import Description
from dualrate.format.frames import Data, End, Header, Status
from dualrate.format.notes import MeasuredRate
from dualrate.link.rate_meter import RateMeter, min_jitter_s
from dualrate.stream.timeline import Timeline
from dualrate.stream.unpacking import Unpacker
from dualrate.support.arrays import Floats
from dualrate.support.text import counted, with_prefix
from dualrate_hil.checking.conversation import Conversation
from dualrate_hil.checking.verdict import Finding

# Round numbers, chosen by judgement. 1% is far beyond any crystal's error, so a failure means a wrong clock.
MAX_RATE_ERROR = 0.01
# The noise is measured on the first frames only, which bounds the memory, and is not reported on too few samples.
NOISE_FRAMES = 64
MIN_NOISE_SAMPLES = 16
# On a UART, the wait for the flushed frame covers one of this length.
LAST_FRAME_BYTES = 1024


def sample_live(conversation: Conversation, seconds: float, pins: Sequence[str | None]) -> list[Finding]:
    timeline = Timeline()
    timeline.add(0, conversation.restart())
    segment, first_frames = timeline.segments[0], list[Data]()
    meter = RateMeter(min_jitter_s(segment.description) if conversation.byte_s else 0)
    for frame in conversation.listen(seconds):
        if timeline.add(0, frame) and isinstance(frame, Data):
            meter.add(frame.end_tick, time.monotonic())
            first_frames += [frame] if len(first_frames) < NOISE_FRAMES else []
        if isinstance(frame, End):
            break
    else:
        first_frames += _collect_the_rest(conversation, timeline)
    timeline.finish()

    if len(timeline.segments) > 1:
        return [Finding("live", f"the board started again by itself ({timeline.segments[1].cause})", failed=True)]
    if not segment.frames:
        return [
            Finding("live", f"no samples in {seconds:g} s; if the design is that slow, raise --seconds", failed=True)
        ]
    spent = f"{counted(segment.samples, 'sample')} in {with_prefix(segment.seconds, 's')} of signal"
    clipping = f", in {', '.join(segment.clipped_labels)}" if segment.clipped_labels else ""
    return [
        Finding("live", f"{spent}, {segment.clipped:,} of the conversions at a rail{clipping}"),
        check_rate(meter.measure(), segment.description.rate_hz, conversation.connection.is_virtual),
        *_inputs(segment.header, first_frames, pins),
        Finding(
            "CPU load", f"{segment.load_permille / 10:g}% at worst" if segment.load_permille else "0, or not measured"
        ),
        Finding(
            "loss",
            f"{counted(segment.lost_frames, 'frame')} lost ({segment.dropped:,} dropped by the board), "
            f"{counted(segment.missed, 'deadline')} missed",
            failed=bool(segment.lost_frames or segment.dropped or segment.missed),
            link_lost=bool(segment.lost_frames and not (segment.dropped or segment.missed)),
        ),
    ]


def _collect_the_rest(conversation: Conversation, timeline: Timeline) -> list[Data]:
    """The open frame, and a status that counts everything."""
    conversation.connection.write(commands.flush() + commands.describe())
    frames = conversation.until(lambda frame: isinstance(frame, Header), "a request for its header")
    frames += conversation.until(lambda frame: isinstance(frame, Status), "a request for its status")
    # On a slow board the flushed frame may be the only one, and it may follow the status.
    frames += conversation.listen(0.2 + LAST_FRAME_BYTES * conversation.byte_s)
    return [frame for frame in frames if timeline.add(0, frame) and isinstance(frame, Data)][:NOISE_FRAMES]


def check_rate(measured: MeasuredRate | None, nominal_hz: float, is_virtual: bool) -> Finding:
    nominal = with_prefix(nominal_hz, "Hz", 7)
    unchecked = "a served board need not keep real time"
    if measured is None:
        reason = f"not measured, and {unchecked}" if is_virtual else "too few frames to measure it, so raise --seconds"
        return Finding("rate", f"{nominal} by design; {reason}")
    error, uncertainty = measured.rate_hz / nominal_hz - 1, measured.error_hz / nominal_hz
    text = (
        f"{with_prefix(measured.rate_hz, 'Hz', 7)} by the host's clock, {error:+.3%} ± {uncertainty:.3%} from {nominal}"
    )
    if is_virtual:
        return Finding("rate", f"{text}; {unchecked}")
    if abs(error) > MAX_RATE_ERROR + uncertainty:
        return Finding("rate", f"{text}; check the board's crystal or clock source", failed=True)
    return Finding("rate", text)


def _third_differences(samples: Samples, stride: int) -> Floats:
    """Third differences of the samples at the slowest rate, which cancel a smooth signal and leave the noise.

    Their taps are 1, -3, 3, -1, whose squares sum to 20. Dividing by √20 gives them the variance of a code's noise.
    """
    codes, slow, lag = samples.codes, samples.strides == stride, 1
    if samples.filled is not None:
        # A filtered signal has 1/stride of the noise's variance only on average over the ticks, so use them all.
        ticks = np.arange(samples.first_tick, samples.end_tick)
        codes, lag = samples.filled * np.sqrt(stride), stride
        slow = np.append(slow, False)[np.searchsorted(samples.ticks, ticks, "right") - 1]
    a, b, c, d = (slice(n * lag, max(len(codes) - (3 - n) * lag, 0)) for n in range(4))
    differences = (codes[a] - 3 * codes[b] + 3 * codes[c] - codes[d]) / np.sqrt(20)
    return np.asarray(differences[slow[a] & slow[b] & slow[c] & slow[d]])


def _inputs(header: Header, frames: list[Data], pins: Sequence[str | None]) -> list[Finding]:
    """The noise on each pin. With several, each one's level too, from which the user can tell crossed wires."""
    description = header.description
    pieces = [piece.samples for piece in Unpacker(header, lambda _: ()).push(frames)]
    if not description.other_channels:
        return [Finding("noise", _noise(description, pieces))]
    findings = []
    for index, (label, pin) in enumerate(zip(description.labels, pins, strict=True)):
        channel, own = description.channel(index), [samples.channel(index) for samples in pieces]
        name = f"{label} on {pin}" if pin else label
        findings.append(
            Finding(f"channel {index + 1}", f"{name}: {_level(channel, own)}; noise: {_noise(channel, own)}")
        )
    return findings


def _level(channel: Description, pieces: list[Samples]) -> str:
    codes = np.concatenate([np.zeros(0), *(samples.codes for samples in pieces)])
    if not len(codes):
        return "no samples yet"
    median = float(np.median(codes))
    value = f"{channel.lowest_value + median * channel.code_step:.4g} {channel.unit}".rstrip()
    return f"codes {codes.min():.0f} to {codes.max():.0f}, median {median:.0f} ({value})"


def _noise(channel: Description, pieces: list[Samples]) -> str:
    if channel.coding and channel.coding.max_error_codes != 0:
        return "not measured, since the quantiser hides it; check a logger for that"
    differences = [_third_differences(samples, channel.strides[0]) for samples in pieces]
    magnitudes = np.abs(np.concatenate([np.zeros(0), *differences]))
    assumed = f"the design assumes {channel.sigma_codes:.3g}"
    if len(magnitudes) < MIN_NOISE_SAMPLES:
        return f"too few samples at the slowest rate to measure it; {assumed} codes"
    # Leave out bursts: six times the median magnitude is about 4σ of Gaussian noise.
    quiet = magnitudes[magnitudes <= 6 * max(float(np.median(magnitudes)), 0.5)]
    return f"{np.sqrt(np.mean(quiet**2)):.3g} codes RMS, with whatever is on the pin; {assumed}"
