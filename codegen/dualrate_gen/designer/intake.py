"""Checks the user's recordings and arguments, and derives the rest of the task from them."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dualrate.design import SETTINGS, Channel, Design
from dualrate.design.consistency import check_wavelet
from dualrate.format.description import MAX_RATES, MAX_STRIDE
from dualrate.format.envelope import MIN_FRAME_LIMIT
from dualrate.link.boards import board_names
from dualrate.support.arrays import Floats, Ints, columns
from dualrate.support.errors import DualrateError, DualrateWarning, warn
from dualrate.support.text import counted, with_prefix
from dualrate_gen.adc import SAME_RATE, check_recording, exact_codes, rounded_codes
from dualrate_gen.boards import Board, Hardware, load_board
from dualrate_gen.designer import artefacts, channels, excerpts, noise
from dualrate_gen.designer.search.best import TUNERS
from dualrate_gen.designer.task import FRAME_AGE_SHARE, MIN_SAMPLES, MIN_TICKS, Settings, Task, Trace, rounded
from dualrate_gen.recordings import Recording
from dualrate_gen.recordings.long_arrays import blocks
from dualrate_gen.recordings.recording import channel_title

# These four are round numbers, chosen by judgement.
# With more channels than this, frames have half as many ticks, so that their buffers fit the smallest board.
_MAX_CHANNELS_IN_FULL_FRAMES = 3
# Fewer values than this at a recording's extreme may be chance, and give no warning of clipping.
_MIN_CLIPPED = 6
# A signal with fewer distinct values than this may well dwell at its extreme.
_MIN_LEVELS = 64
# A --range that clips more than this share of the recording is taken for a mistake, and refused.
_MOSTLY_CLIPPED = 0.9
# Codes that wait to be coded are lost in a power cut. A short wait leaves more of the allowed loss to the filters.
_FLASH_QUEUE_S, _MIN_FLASH_QUEUE_TICKS = 0.125, 32
# An unusual seed. With a common one, the board's noise could equal the noise in a user's synthetic recording.
_NOISE_SEED = 0x5D0A_17C3_9E41


def complete_task(
    task: Task, recordings: Sequence[Recording], count: int, rate_hz: float, board_name: str | None, is_coded: bool
) -> Task:
    """Check the task, and add its traces and the settings that follow from the recordings and the board.

    `count` is the number of channels. `is_coded` is `Task.counts_bytes`, even before a bit rate is found.
    """
    mode, budget, fixed, max_delay_s = task.mode, task.budget, task.fixed, task.max_delay_s
    board = load_board(board_name or _board_of(recordings))
    _check_arguments(task, board)
    channels.check_count(count, board)
    _check_recordings(recordings, rate_hz, budget)
    if budget < 1 / (slowest := TUNERS[mode].MAX_STRIDE):
        raise DualrateError(
            f"a budget of {budget:.3g} is below {mode}'s slowest rate, 1/{slowest}; "
            "raise it, lower the grid's rate with --resample, or use --mode switched"
        )
    adc = recordings[0].adc if recordings and all(each.adc == recordings[0].adc for each in recordings) else None
    bits = board.adc.bits if isinstance(board, Hardware) else adc.bits if adc else 12
    each_channel = channels.settle(recordings, count, fixed, board, min(max(fixed.get("adc_bits", bits), 1), 32))
    if task.max_error == 0:
        channels.warn_of_rescaled_counts(recordings, fixed, board)
    given: Settings = {"rate_hz": rate_hz, "board": board.name, "adc_bits": bits, "channels": each_channel}
    # A status frame that reports each channel's noise may not fit the shortest frames.
    keeps_sigma = "sigma" in fixed or (count > 1 and task.frame_bytes < MIN_FRAME_LIMIT + 4 * count)
    triggers = _triggers(task, [each.get("name", "") for each in each_channel])
    fixed_channels = {name: value for name, value in fixed.items() if name in Channel.model_fields}
    fixed = {name: value for name, value in fixed.items() if name not in (*Channel.model_fields, "triggers")}
    if count > _MAX_CHANNELS_IN_FULL_FRAMES:
        given["frame_values"] = Design.model_fields["frame_values"].default // 2
    if task.limits_loss and is_coded:
        usual = given.get("frame_values", Design.model_fields["frame_values"].default)
        given["frame_values"] = min(max(int(rate_hz * _FLASH_QUEUE_S), _MIN_FLASH_QUEUE_TICKS), usual)
    if isinstance(board, Hardware) and task.adc_noise_codes != 0:
        given["least_threshold_codes"] = board.adc.least_threshold_codes
    if max_delay_s:
        given["frame_age_s"] = rounded(min(Design.model_fields["frame_age_s"].default, FRAME_AGE_SHARE * max_delay_s))
    task = replace(
        task, fixed=fixed, fixed_channels=fixed_channels, given=given, keeps_sigma=keeps_sigma, triggers=triggers
    )
    scale = scale_of(task)
    for recording in recordings:
        _check_range(scale, recording)
        check_recording(scale, recording)
    found = artefacts.find_artefacts(recordings)
    for artefact in found:
        warn(artefacts.warning(artefact, found, recordings))
    return _with_traces(replace(task, artefacts=found), recordings)


def from_recordings(task: Task, recordings: Sequence[Recording]) -> Task:
    """The same request with other recordings. The ranges, σ and p are found anew, unless the user gave them."""
    board, bits = load_board(task.given["board"]), task.code_max.bit_length()
    with warnings.catch_warnings(action="ignore", category=DualrateWarning):  # The user has had them once.
        each_channel = channels.settle(recordings, task.channel_count, task.fixed_channels, board, bits)
    return _with_traces(replace(task, given=task.given | {"channels": each_channel}, artefacts=()), recordings)


def _with_traces(task: Task, recordings: Sequence[Recording]) -> Task:
    """The task with these recordings on its ranges, and with their σ and p."""
    scale, traces = scale_of(task), traces_of(task, recordings)
    if traces:
        sigmas = noise.sigmas_codes([trace.codes for trace in traces])
        longest = columns(max((trace.codes for trace in traces), key=len))
        octave = min(map(noise.primary_octave, longest, sigmas))
    else:
        sigmas, octave = [max(task.added_noise_codes(None), noise.ROUNDING_SIGMA)] * task.channel_count, 0
    each_channel = [
        {"sigma": rounded(min(sigma, scale.code_max / 2) * step)} | channel
        for channel, sigma, step in zip(task.given["channels"], sigmas, scale.code_steps, strict=True)
    ]
    given = task.given | {"channels": each_channel}
    return replace(task, given=given, recordings=tuple(recordings), traces=traces, primary_octave=octave)


def traces_of(task: Task, recordings: Sequence[Recording]) -> tuple[Trace, ...]:
    """The recordings as the task's ADC sees them, or excerpts of those that are long."""
    random = np.random.default_rng(_NOISE_SEED)
    short = excerpts.shortened(recordings, task.budget, scale_of(task).code_steps, task.artefacts)
    return tuple(next(_pieces(task, each, len(each.values), random)) for each in short)


def pieces_of(task: Task, index: int, ticks: int) -> Iterator[Trace]:
    """All of one of the task's recordings, in pieces of about this many ticks. Each call gives the same noise."""
    return _pieces(task, task.recordings[index], ticks, np.random.default_rng(_NOISE_SEED + index))


def _pieces(task: Task, recording: Recording, ticks: int, random: np.random.Generator) -> Iterator[Trace]:
    scale, noise_codes = scale_of(task), task.added_noise_codes(recording)
    # The last piece takes in a short remainder.
    for values in np.split(recording.values, range(ticks, len(recording.values) - ticks // 2, ticks)):
        truth = exact_codes(scale, values)
        clean = codes = rounded_codes(scale, truth)
        if noise_codes:
            codes = rounded_codes(scale, truth + noise_codes * random.standard_normal(truth.shape))
        yield Trace(truth, clean, codes)


def _triggers(task: Task, names: list[str]) -> tuple[int, ...]:
    if (wanted := task.fixed.get("triggers", "all")) == "all":
        return ()
    numbers = channels.find_numbers(wanted, names, "--triggers")
    return tuple(sorted(numbers)) if len(numbers) < len(names) else ()


def _board_of(recordings: Sequence[Recording]) -> str:
    """The default board: the one that made the first recording if that is a capture, or else `native`."""
    adc = recordings[0].adc if recordings else None
    return adc.board if adc and adc.board in board_names() else "native"


def _check_arguments(task: Task, board: Board) -> None:
    if task.mode not in TUNERS:
        raise DualrateError(f"there is no mode named {task.mode}; choose {' or '.join(TUNERS)}")
    check_wavelet(task.fixed.get("wavelet", ""), task.mode)
    if not 1 <= task.rates <= MAX_RATES:
        raise DualrateError(f"--rates {task.rates} is out of range; give 1 to {MAX_RATES}")
    if task.stride is not None and not 1 <= task.stride <= MAX_STRIDE:
        raise DualrateError(f"--stride {task.stride} is out of range; give 1 to {MAX_STRIDE} ticks")
    if task.adc_noise_codes is not None and not 0 <= task.adc_noise_codes <= 1000:
        raise DualrateError(f"--adc-noise {task.adc_noise_codes:g} is out of range; give 0 to 1000 codes RMS")
    if task.max_delay_s is not None and not 0 < task.max_delay_s < math.inf:
        raise DualrateError(f"--max-delay {task.max_delay_s:g} is out of range; give a positive time, such as 50ms")
    if task.max_error is not None and not 0 <= task.max_error < math.inf:
        raise DualrateError(f"--max-error {task.max_error:g} is out of range; give 0 for lossless, or more")
    if task.max_ram_bytes is not None and task.max_ram_bytes < 1:
        raise DualrateError(f"--max-ram {task.max_ram_bytes} is out of range; give a number of bytes, such as 4096")
    if task.max_cycles is not None and not task.max_cycles > 0:
        raise DualrateError(f"--max-cycles {task.max_cycles:g} is out of range; give a positive number of cycles")
    if task.max_cycles is not None and not isinstance(board, Hardware):
        raise DualrateError(f"--max-cycles needs a known CPU, and {board.name} has none; add --board, such as pico")


def _check_recordings(recordings: Sequence[Recording], rate_hz: float, budget: float) -> None:
    min_ticks = max(MIN_TICKS, math.ceil(MIN_SAMPLES / budget))
    for number, recording in enumerate(recordings, 1):
        which = f"recording {number}" if len(recordings) > 1 else "the recording"
        if len(recording.values) < min_ticks:
            raise DualrateError(
                f"{which} is too short: it has {len(recording.values):,} samples, and a design needs {min_ticks:,}; "
                "record for longer, with both quiet times and events"
            )
        if not math.isclose(recording.rate_hz, rate_hz, rel_tol=SAME_RATE):
            raise DualrateError(
                f"{which} is at {with_prefix(recording.rate_hz, 'Hz', 6)} and the first at "
                f"{with_prefix(rate_hz, 'Hz', 6)}; bring them to one rate with --resample {rate_hz:g}"
            )
        if recording.channel_count != recordings[0].channel_count:
            raise DualrateError(
                f"{which} has {counted(recording.channel_count, 'channel')} and the first has "
                f"{recordings[0].channel_count}; choose the same ones from each with --channels"
            )
        for index, (its_unit, unit) in enumerate(zip(recording.units, recordings[0].units, strict=True)):
            own = _part_of(which, recording, index)
            if its_unit and unit and its_unit != unit:
                raise DualrateError(f"{own} is in {its_unit} and the first in {unit}; convert them to one unit")
            _warn_of_clipping(recording, index, own)
    if recordings and not any(np.ptp(recording.values, axis=0).any() for recording in recordings):
        values = ", ".join(f"{value:g}" for value in columns(recordings[0].values)[:, 0])
        raise DualrateError(f"the recording never changes from {values}; check the sensor, or give another --channel")


def _part_of(which: str, recording: Recording, index: int) -> str:
    return f"{channel_title(index + 1, recording.names[index])} of {which}" if recording.channel_count > 1 else which


def _warn_of_clipping(recording: Recording, channel: int, which: str) -> None:
    """The histogram of a clipped signal has a spike at its extreme, where any other signal's thins out."""
    values = columns(recording.values)[channel]
    for sign in (1, -1):
        levels, counts = _lowest_levels(values, sign)
        if len(levels) < _MIN_LEVELS or counts[0] < max(_MIN_CLIPPED, 4 * counts[1:9].max()):
            continue
        at_extreme = values == sign * levels[0]
        if np.any(at_extreme[1:] & at_extreme[:-1]):
            warn(
                f"{which} looks clipped: {counts[0]:,} values sit at its extreme, {sign * levels[0]:g}, the first at "
                f"{artefacts.seconds_at(recording, int(at_extreme.argmax()))} s; "
                "the true peaks may be larger, so leave room for them in --range"
            )


def _lowest_levels(values: Floats, sign: int) -> tuple[Floats, Ints]:
    """The lowest few distinct values of sign × values, and how often each occurs."""
    levels, counts = np.zeros(0), np.zeros(0, np.int64)
    for block in blocks(len(values)):
        signed = sign * values[block]
        new, new_counts = np.unique(
            signed[signed <= levels[-1]] if len(levels) == _MIN_LEVELS else signed, return_counts=True
        )
        levels, places = np.unique(np.append(levels, new[:_MIN_LEVELS]), return_inverse=True)
        counts = np.bincount(places, np.append(counts, new_counts[:_MIN_LEVELS])).astype(np.int64)
        levels, counts = levels[:_MIN_LEVELS], counts[:_MIN_LEVELS]
    return levels, counts


def scale_of(task: Task) -> Design:
    """A plain logger's design with the task's range, for converting values to codes.

    Building it also validates each fixed setting that can be checked without the others.
    """
    interdependent = {"strides", "allowance", "vote", *(name for name, each in SETTINGS.items() if each.version > 1)}
    interdependent -= {"link", "when_full"}
    logger = {"strides": (1,), "budget": 1.0, "sigma": 1e-300, "p_hz": 1.0, "q1": 0, "q2": 0}
    fixed = {name: value for name, value in task.fixed.items() if name not in interdependent}
    return Design(**(logger | task.given | fixed))


def _check_range(scale: Design, recording: Recording) -> None:
    for index, (channel, values) in enumerate(zip(scale.all_channels, columns(recording.values), strict=True)):
        low, high = channel.range
        share = (np.count_nonzero(values < low) + np.count_nonzero(values > high)) / len(values)
        if share > _MOSTLY_CLIPPED and np.ptp(values):
            raise DualrateError(
                f"--range={low:g}:{high:g} would clip {share:.0%} of {_part_of('the recording', recording, index)}, "
                f"which spans {values.min():g} to {values.max():g}; give the range in the recording's own values, "
                "such as --range=-32768:32767 for all of a 16-bit WAV, or leave it out"
            )
