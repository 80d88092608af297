"""Whether a board can run a design, and the changes that move a design to another board."""

import math
from dataclasses import replace

from dualrate.design import Design
from dualrate.format.description import MAX_FRAME_VALUES
from dualrate.support.errors import DualrateError
from dualrate.support.text import with_prefix
from dualrate_gen.boards import Board, Hardware, load_board
from dualrate_gen.plan import Plan
from dualrate_gen.planning import quantise
from dualrate_gen.resources import link, memory

# The rest is a margin for errors in the estimate. A round number, chosen by judgement.
MAX_CPU_LOAD = 0.95
# When frames are too short, the error suggests a length that is a multiple of this many ticks.
FRAME_STEP = 16


def for_board(design: Design, board_name: str) -> Design:
    """The same design on this board, with its latencies raised and its token bucket reduced as the board requires."""
    board = load_board(board_name)
    if board_name != design.board:
        # A UART's baud rate is that of the modem at its other end, whatever the board.
        baud = design.baud if design.link == "uart" else None
        design = design.replace_channels("adc_pin", [None] * design.channel_count).replace(board=board_name, baud=baud)
        design = design.replace(skew_s=None) if isinstance(board, Hardware) else design
    if not isinstance(board, Hardware) and design.link == "usb":
        return design
    plan = quantise(design)
    if isinstance(board, Hardware):
        design = _with_pins_and_latencies(plan, board)
    baud = design.baud or link.fitting_baud(plan)
    # If not even one burst is safe, the link or the buffer is at fault, and check_link says so.
    most_credit = min(design.most_credit, max(link.max_safe_credit(plan, baud), plan.sampler.min_credit(design)))
    design = design.replace(baud=baud, allowance=min(design.allowance, most_credit), most_credit=most_credit)
    if not design.bitrate:
        return design
    depth = link.max_safe_credit_bytes(quantise(design))
    allowance = design.allowance_bytes and min(design.allowance_bytes, depth)
    return design.replace(max_credit_bytes=min(design.max_credit_bytes, depth), allowance_bytes=allowance)


def _with_pins_and_latencies(plan: Plan, board: Hardware) -> Design:
    design, (up, down) = plan.design, plan.sampler.min_latencies(plan, board)
    named = [channel.adc_pin for channel in design.all_channels]
    free = (pin for pin in board.adc.pins if pin not in named)
    return design.replace_channels("adc_pin", [pin or next(free) for pin in named]).replace(
        latency_up_ticks=max(design.latency_up_ticks, up), latency_down_ticks=max(design.latency_down_ticks, down)
    )


def check_fit(plan: Plan, *, short_frames: bool = True) -> None:
    """Refuse a design that its board cannot run on some input. `short_frames` adds the checks on frame length."""
    board = load_board(plan.design.board)
    _check_memory(plan, board)
    _check_settings(plan.design, board)
    if isinstance(board, Hardware):
        _check_speed(plan, board)
        if short_frames:
            _check_frames(plan, board)
    link.check_link(plan, early_frames=short_frames)


def _check_memory(plan: Plan, board: Board) -> None:
    buffer, minimum = memory.buffer_bytes(plan, board), memory.min_buffer_bytes(plan)
    if buffer < minimum:
        raise DualrateError(
            f"buffer_bytes = {buffer} cannot hold one frame, which may take {minimum}; raise it, or lower frame_values"
        )
    needed = memory.state_bytes(plan) + buffer
    if isinstance(board, Hardware) and needed > board.engine_ram_bytes:
        raise DualrateError(
            f"the design needs {needed:,} bytes of RAM, and the {board.title} has {board.engine_ram_bytes:,} "
            "for it; lower buffer_bytes or frame_values"
        )


def _check_settings(design: Design, board: Board) -> None:
    choices: list[tuple[str, object, tuple[object, ...]]] = []
    if isinstance(board, Hardware):
        choices += [("adc_bits", design.adc_bits, (board.adc.bits,)), ("skew_s", design.skew_s, ())]
        choices += [("adc_pin", channel.adc_pin, board.adc.pins) for channel in design.all_channels]
    if isinstance(board, Hardware) or design.link == "uart":
        choices.append(("baud", design.baud, tuple(sorted(link.bauds(design)))))
    for name, value, allowed in choices:
        if value not in (*allowed, None):
            way_out = f"choose {', '.join(map(str, allowed))}" if allowed else "remove it"
            subject = "a UART" if name == "baud" and design.link == "uart" else f"the {board.title}"
            raise DualrateError(f"{name} = {value} does not suit {subject}; {way_out}")


def _check_speed(plan: Plan, board: Hardware) -> None:
    design, share = plan.design, plan.cpu_load(board)
    if share > MAX_CPU_LOAD:
        nearest_hz = float(f"{0.99 * design.rate_hz * MAX_CPU_LOAD / share:.3g}")
        raise DualrateError(
            f"at {with_prefix(design.rate_hz, 'Hz')} this design needs {share:.0%} of the {board.title}'s CPU, and "
            f"the limit is {MAX_CPU_LOAD:.0%}; it could run at {with_prefix(nearest_hz, 'Hz')} "
            f"(from a recording: --resample {nearest_hz:g}), or faster with a shorter wavelet"
        )
    up, down = plan.sampler.min_latencies(plan, board)
    for name, minimum in (("latency_up_ticks", up), ("latency_down_ticks", down)):
        if getattr(design, name) < minimum:
            raise DualrateError(
                f"{name} = {getattr(design, name)} is sooner than the {board.title} can answer; set it to {minimum}"
            )


def _check_frames(plan: Plan, board: Hardware) -> None:
    """Refuse frames so short that the sampler could close more of them than can wait for the main loop."""
    if plan.sampler.queue_load(plan, board) <= 1:
        return
    design, rate_hz, way_out = plan.design, plan.timing.rate_hz, "lower the rate"
    for ticks in range(plan.burst_frame_ticks // FRAME_STEP * FRAME_STEP, MAX_FRAME_VALUES + 1, FRAME_STEP):
        values = max(design.frame_values, ticks)
        age_s = design.frame_age_s if plan.frame_age_ticks >= ticks else math.ceil(1e4 * ticks / rate_hz) / 1e4
        longer = replace(plan, design=design.replace(frame_values=values, frame_age_s=age_s))
        if plan.sampler.queue_load(longer, board) <= 1:
            changes = [f"frame_values to {values} (--frame-values {values})"] if values > design.frame_values else []
            changes += [f"frame_age_s to {age_s:g} (--frame-age {age_s:g})"] if age_s > design.frame_age_s else []
            way_out = f"raise {' and '.join(changes)}"
            break
    raise DualrateError(
        f"a frame of {plan.burst_frame_ticks} ticks is too short at {with_prefix(design.rate_hz, 'Hz')}: around a "
        f"change of rate, the {board.title} could fill frames faster than it encodes them, and drop some; {way_out}"
    )
