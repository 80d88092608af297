"""What a design costs its board: conversions, bytes, CPU time, RAM and delay."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dualrate.support.arrays import Ints
from dualrate.support.errors import warn
from dualrate.support.text import with_prefix
from dualrate_gen.adc import SAME_RATE
from dualrate_gen.boards import Hardware, load_board
from dualrate_gen.designer.task import Task
from dualrate_gen.model import run_model
from dualrate_gen.plan import Plan
from dualrate_gen.resources import link, memory


@dataclass(frozen=True)
class Costs:
    rate_hz: float
    """The grid's rate, as the board's timer achieves it."""
    conversions_per_second: float
    samples_per_second: float
    """These two are for each channel."""
    bytes_per_second: float
    """With framing. It is measured on the recording, or on full-scale noise if there is no recording."""
    link_bytes_per_second: float | None
    """The link's capacity. It is None where that is not known."""
    cpu_load: float | None
    """The share of the CPU that the worst input takes. Only a real board has one."""
    state_bytes: int
    buffer_bytes: int
    delay_s: float
    """The longest time from a conversion until its frame is closed."""
    frame_age_s: float
    """The part of that delay which is spent filling a frame."""
    cycles_per_tick: float | None = None
    """On the worst input, for a real board."""


def find_costs(task: Task, plan: Plan, bytes_per_tick: Sequence[float] = ()) -> Costs:
    """Refuses a design whose stream outruns the link. Each recording's `bytes_per_tick` is measured if not given."""
    design, rate_hz = plan.design, plan.timing.rate_hz
    board = load_board(design.board)
    hardware = board if isinstance(board, Hardware) else None
    spend = design.expected_spend or 1 / design.strides[0]
    bytes_per_tick = bytes_per_tick or [_steady_bytes(plan, trace.codes) / len(trace.codes) for trace in task.traces]
    traffic = [each * rate_hz for each in bytes_per_tick]
    link.check_traffic(plan, max(traffic, default=0), "the recording")
    link.warn_of_noise(plan)
    if abs(rate_hz / design.rate_hz - 1) > SAME_RATE / 5:
        warn(
            f"the {board.title}'s timer makes {with_prefix(rate_hz, 'Hz', 7)}, not the "
            f"{with_prefix(design.rate_hz, 'Hz', 7)} asked for; captures carry the true rate"
        )
    return Costs(
        rate_hz,
        rate_hz * (1 if plan.adc_stride == 1 else spend),
        rate_hz * spend,
        max(traffic, default=link.worst_bytes_per_second(plan)),
        capacity if (capacity := link.capacity(plan)) < math.inf else None,
        plan.cpu_load(hardware) if hardware else None,
        memory.state_bytes(plan),
        memory.buffer_bytes(plan, board),
        plan.delay_ticks / rate_hz,
        plan.codec.frame_wait_ticks(plan) / rate_hz,
        plan.sampler.cycles(plan, hardware) if hardware else None,
    )


def _steady_bytes(plan: Plan, codes: Ints) -> int:
    """The stream's length without its opening header, which would inflate a short recording's byte rate."""
    return len(run_model(plan, codes)) - len(plan.framer().header)
