"""Whether a design's link can carry its stream."""

import math
from dataclasses import replace

from dualrate.design import MAX_CREDIT, MIN_CREDIT_BYTES, Design
from dualrate.format.envelope import FRAMES_PER_HEADER, MIN_FRAME_LIMIT
from dualrate.link import UART_BITS_PER_BYTE
from dualrate.link.boards import UART_BAUDS
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import with_prefix
from dualrate_gen.boards import Hardware, load_board
from dualrate_gen.plan import Plan
from dualrate_gen.resources import flash, memory

# A frame's kind, number, tick, first run, CRC and delimiter, and its share of the status frames.
FRAME_BYTES = 20
# Bits per value for the partitions' headers and COBS.
OVERHEAD_BITS = 0.25
# The margin within OVERHEAD_BITS. It pays for the extra framing when long frames close a little early.
SPARE_BITS = 0.075
# About the maximum bits of each run after a frame's first. The rule can start a new run at every decision.
RUN_BITS = 8
# A design that is fitted to its link uses this share of it, to leave a margin.
USABLE_SHARE = 0.9
# Under an error bound, a predictor that was fitted to another signal makes noise a little costlier.
_POOR_PREDICTOR_MARGIN = 1.1


def worst_value_bytes(plan: Plan, *, early_frames: bool = True) -> float:
    """Bytes per sample of full-scale noise, with framing. `early_frames` allows for frames that close unfilled."""
    design = plan.design
    bits = design.channel_count * (design.adc_bits + OVERHEAD_BITS) + (
        RUN_BITS / max(design.strides[0], 16) if plan.rule else 0
    )
    framing = FRAME_BYTES / design.frame_values
    if early_frames:
        framing = max(framing, FRAME_BYTES / plan.min_full_frame_values - SPARE_BITS / 8)
    return (bits + design.channel_count * plan.codec.EXTRA_BITS) / 8 + framing


def worst_bytes_per_second(plan: Plan) -> float:
    """The long-run data rate on full-scale noise."""
    design = plan.design
    if design.bitrate:
        return design.bitrate / 8
    if bytes_per_tick := plan.codec.worst_bytes_per_tick(plan):
        return bytes_per_tick * plan.timing.rate_hz * min(design.budget * design.strides[-1], 1)
    return _bytes_per_second(plan, min(design.budget, 1 / design.strides[-1]), worst_value_bytes(plan))


def min_seconds_to_fill(plan: Plan, size: int) -> float:
    """The shortest time that gives this many bytes, with the allowance spent. Under an error bound, on noise."""
    design, coding = plan.design, plan.description.coding
    if coding and design.bitrate:
        return max(size - coding.allowance_bytes, 0) * 8 / design.bitrate
    # An input that clips brings a status frame up to twice a second, which counts at a low rate.
    header_bytes = len(plan.framer().header)
    headers = plan.timing.rate_hz / (coding.header_ticks if coding else FRAMES_PER_HEADER * plan.frame_age_ticks)
    overhead = 2 * MIN_FRAME_LIMIT + headers * (header_bytes + MIN_FRAME_LIMIT)
    ahead = header_bytes + design.allowance * worst_value_bytes(plan)
    margin = _POOR_PREDICTOR_MARGIN if coding else 1
    return max(size - ahead, 0) / (margin * worst_bytes_per_second(plan) + overhead)


def min_bytes_per_second(plan: Plan) -> float:
    """A lower bound on the data rate: the entropy of the design's Gaussian noise, at the slowest rate."""
    design = plan.design
    entropies = (math.log2(sigma * math.sqrt(2 * math.pi * math.e)) for sigma in design.sigmas_codes)
    bits = sum(min(max(entropy, 0), design.adc_bits) for entropy in entropies)
    return _bytes_per_second(plan, 1 / design.strides[0], bits / 8)


def _bytes_per_second(plan: Plan, spend: float, value_bytes: float) -> float:
    aged_frames = 1 / max(plan.frame_age_ticks, plan.codec.block_ticks)
    return plan.timing.rate_hz * (spend * value_bytes + min(aged_frames, spend) * FRAME_BYTES)


def bauds(design: Design) -> tuple[int, ...]:
    """The baud rates of the design's link, the default first. Only a serial line has any."""
    board = load_board(design.board)
    if design.link == "uart":
        return UART_BAUDS
    return board.link.bauds if isinstance(board, Hardware) and design.link == "usb" else ()


def capacity(plan: Plan, baud: int | None = None) -> float:
    """The bytes a second that the link takes in the long run, at the design's baud rate or at this one."""
    design, board = plan.design, load_board(plan.design.board)
    if choices := bauds(design):
        return (baud or design.baud or choices[0]) / UART_BITS_PER_BYTE
    if design.link == "flash":
        timing = flash.log_timing(plan)
        return timing.erased_bytes_per_second if erases_beforehand(plan) else timing.erasing_bytes_per_second
    return board.link.bytes_per_second if isinstance(board, Hardware) else math.inf


def erases_beforehand(plan: Plan) -> bool:
    """Whether the whole log is erased before sampling starts, because erasing on the way could be too slow."""
    is_fast = worst_bytes_per_second(plan) > flash.log_timing(plan).erasing_bytes_per_second
    return is_fast and plan.design.when_full == "stop"


def max_backlog_bytes(plan: Plan) -> int:
    """The bytes that may wait for the link. Those that wait for the flash would be lost in a power cut."""
    spare = memory.buffer_bytes(plan, load_board(plan.design.board)) - _min_buffer_bytes(plan)
    return max(min(spare, flash.log_timing(plan).backlog_bytes) if plan.design.link == "flash" else spare, 0)


def _min_buffer_bytes(plan: Plan) -> int:
    """For one frame, and for what a steady stream brings while the flash takes nothing."""
    stall_s = flash.log_timing(plan).stall_s if plan.design.link == "flash" else 0
    return memory.min_buffer_bytes(plan) + math.ceil(stall_s * worst_bytes_per_second(plan))


def max_safe_credit(plan: Plan, baud: int | None = None, *, early_frames: bool = True) -> int:
    """The deepest token bucket that is safe: spent at once on full-scale noise, it must not overflow the buffer."""
    design, spend = plan.design, 1 / plan.design.strides[-1]
    value_bytes = worst_value_bytes(plan, early_frames=early_frames)
    surplus = _bytes_per_second(plan, spend, value_bytes) - capacity(plan, baud)
    if not plan.rule or design.bitrate or surplus <= 0 or spend <= design.budget:
        return MAX_CREDIT
    burst_s = max_backlog_bytes(plan) / surplus
    return min(max(int(burst_s * plan.timing.rate_hz * (spend - design.budget)), 1), MAX_CREDIT)


def outruns_link(plan: Plan) -> bool:
    """Whether a burst can make bytes faster than the link takes them."""
    return (plan.codec.worst_bytes_per_tick(plan) or 0) * plan.timing.rate_hz > capacity(plan)


def max_safe_credit_bytes(plan: Plan) -> int:
    """The same for a bucket of bytes. On a UART, or where a burst outruns the link, the buffer must hold it all."""
    is_limited = plan.design.link == "uart" or outruns_link(plan)
    return max(max_backlog_bytes(plan), MIN_CREDIT_BYTES) if is_limited else MAX_CREDIT


def max_allowance_bytes(plan: Plan) -> int:
    """The most that the designer gives."""
    return min(max_safe_credit_bytes(plan), flash.MAX_ALLOWANCE_BYTES if plan.design.link == "flash" else MAX_CREDIT)


def fitting_baud(plan: Plan) -> int | None:
    """The link's lowest baud rate, from its default up, that carries any input; or else its highest."""
    choices = bauds(plan.design)
    faster, needed = sorted(baud for baud in choices if baud >= choices[0]), worst_bytes_per_second(plan)
    return next((baud for baud in faster if capacity(plan, baud) >= needed), max(faster, default=None))


def check_link(plan: Plan, *, early_frames: bool) -> None:
    """Refuse a design that outruns the link on noise alone, or whose burst could outlast the buffer."""
    design = plan.design
    if design.bitrate:
        _check_bitrate(plan, design.bitrate)
    elif design.link == "flash":  # A backlog would be lost in a power cut, so the flash must keep up with any input.
        check_traffic(plan, worst_bytes_per_second(plan), "noise of full scale")
    elif design.max_error is None:
        check_traffic(plan, min_bytes_per_second(plan), "even its noise alone")
    if (buffer_bytes := memory.buffer_bytes(plan, load_board(design.board))) < (needed := _min_buffer_bytes(plan)):
        raise DualrateError(
            f"a buffer of {buffer_bytes:,} bytes cannot hold the stream while the flash is busy, which takes "
            f"{needed:,}; raise buffer_bytes or --max-ram, or lower the bit rate"
        )
    if design.most_credit > max_safe_credit(plan, early_frames=early_frames):
        maximum = max_safe_credit(plan)
        covers = f"{_carries(plan)}, and its {buffer_bytes:,} bytes of buffer cover a credit of {maximum:,} samples"
        if maximum < (needed := plan.sampler.min_credit(design)):
            raise DualrateError(
                f"even the shortest burst outlasts the buffer: {covers}, where a burst needs {needed:,}; "
                f"{_room_for_credit(plan, needed)}"
            )
        allowance = " and allowance" if design.allowance > maximum else ""
        raise DualrateError(
            f"most_credit = {design.most_credit} allows a burst that outlasts the buffer: {covers}; "
            f"set most_credit{allowance} to {maximum}"
        )


def _room_for_credit(plan: Plan, credit: int) -> str:
    """The changes that would make so much credit safe."""
    enough = [baud for baud in sorted(bauds(plan.design)) if max_safe_credit(plan, baud) >= credit]
    ways = [f"set baud to {baud} (--baud {baud})" for baud in enough[:1]]
    unset = replace(plan, design=plan.design.replace(buffer_bytes=None))
    if max_safe_credit(unset) >= credit:
        ways.append(f"raise buffer_bytes to {memory.buffer_bytes(unset, load_board(plan.design.board))}")
    return ", or ".join([*ways, "lower the rate or frame_values"])


def _check_bitrate(plan: Plan, bitrate: float) -> None:
    design = plan.design
    if bitrate / 8 > (carried := capacity(plan)):
        way_out = _way_into_flash(plan) if design.link == "flash" else f"--bitrate {math.floor(8 * carried)}"
        raise DualrateError(
            f"{with_prefix(bitrate / 8, 'B/s', 3)} is too much for the link: {_carries(plan)}; "
            f"the nearest design that fits has {way_out}"
        )
    if max(design.max_credit_bytes, design.allowance_bytes or 0) > (maximum := max_safe_credit_bytes(plan)):
        raise DualrateError(
            f"the credit allows a burst that outlasts the buffer, as {_carries(plan)}; "
            f"lower max_credit_bytes and allowance_bytes to {maximum}"
            + ("" if design.link == "flash" else ", or raise buffer_bytes")
        )


def check_traffic(plan: Plan, bytes_per_second: float, source: str) -> None:
    """Refuse a stream of this many bytes a second if the link is too slow for it. `source` names the input."""
    design = plan.design
    if bytes_per_second <= capacity(plan):
        return
    fastest = max(bauds(design), default=None)
    usable = USABLE_SHARE * capacity(plan, fastest)
    if enough := [baud for baud in sorted(bauds(design)) if capacity(plan, baud) >= bytes_per_second]:
        way_out = f"baud = {enough[0]} (--baud {enough[0]})"
    elif design.link == "flash":
        way_out = _way_into_flash(plan)
    elif design.max_error is not None:
        # Each doubling of the step saves about a bit a sample.
        codes_per_second = design.channel_count * design.rate_hz * (design.expected_spend or 1)
        step = (2 * design.max_error + design.code_step) * 2 ** (8 * (bytes_per_second - usable) / codes_per_second)
        way_out = f"about --max-error {(step + design.code_step) / 2:.2g}, or else give --bitrate"
    else:
        share, spend = usable / bytes_per_second, design.expected_spend or 1 / design.strides[0]
        way_out = f"--budget {share * spend:.2g}, or a rate of {float(f'{share * design.rate_hz:.2g}'):g}"
        way_out += f", at --baud {fastest}" if fastest != design.baud else ""
    raise DualrateError(
        f"this design is too much for the link: {source} takes {with_prefix(bytes_per_second, 'B/s', 3)}, and "
        f"{_carries(plan)}; the nearest design that fits has {way_out}"
    )


def _way_into_flash(plan: Plan) -> str:
    """It leaves a quarter spare, since another design may load the CPU more, and so serve the flash more slowly."""
    bytes_per_second = 0.75 * capacity(plan)
    duration_s = flash.log_bytes(plan.design.when_full) / bytes_per_second
    return f"--bitrate {8 * bytes_per_second:.0f}, or --duration {duration_s:.0f}"


def warn_of_noise(plan: Plan) -> None:
    if (worst := worst_bytes_per_second(plan)) > capacity(plan):
        warn(
            f"noise of full scale would take {with_prefix(worst, 'B/s', 3)}, and {_carries(plan)}; "
            "a quieter signal compresses better, and frames that do not fit are dropped, counted and shown as gaps"
        )


def _carries(plan: Plan) -> str:
    design, speed = plan.design, with_prefix(capacity(plan), "B/s", 3)
    title = load_board(design.board).title
    if design.link == "flash":
        erasing = " while it overwrites" if design.when_full == "overwrite" else ""
        return f"the {title}'s flash takes {speed} at its slowest{erasing}"
    baud = f" at {design.baud or choices[0]} baud" if (choices := bauds(design)) else ""
    return f"the UART carries {speed}{baud}" if design.link == "uart" else f"the {title}'s link carries {speed}{baud}"
