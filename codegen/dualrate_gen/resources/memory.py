"""What a design costs in RAM."""

from dualrate_gen.boards import Board, Hardware
from dualrate_gen.plan import FRAME_BUFFERS, Plan

# Upper bounds for: a frame buffer without its runs and values; and the engine's counters, thresholds and RX buffer.
_FRAME_BUFFER_BYTES = 52
_STATE_BYTES = 1024
# Each further channel adds its σ to seven copies of the counters, and its history to each frame buffer.
_CHANNEL_BYTES = 140
# On a UART the buffer limits the credit that a burst can spend. Where the RAM is not known, it gets this much.
_UART_BUFFER_BYTES = 16_384


def min_buffer_bytes(plan: Plan) -> int:
    return plan.codec.max_written_bytes(plan)


def state_bytes(plan: Plan) -> int:
    """The engine's RAM, without the TX buffer."""
    codec, channels = plan.codec, plan.design.channel_count
    values_bytes = channels * codec.word_bytes * plan.design.frame_values
    buffers = FRAME_BUFFERS * (_FRAME_BUFFER_BYTES + 4 * codec.buffer_runs + values_bytes)
    fixed = _STATE_BYTES + (channels - 1) * _CHANNEL_BYTES + (plan.rule.state_bytes(channels) if plan.rule else 0)
    return fixed + codec.scratch_bytes(plan) + buffers + plan.sampler.state_bytes() + codec.state_bytes()


def buffer_bytes(plan: Plan, board: Board) -> int:
    """The TX buffer's size: the design's, or the largest power of two that the board can spare, or the minimum."""
    minimum = 1 << (min_buffer_bytes(plan) - 1).bit_length()
    if isinstance(board, Hardware):
        spare = max(board.engine_ram_bytes - state_bytes(plan), minimum)
        return plan.design.buffer_bytes or 1 << (spare.bit_length() - 1)
    return plan.design.buffer_bytes or max(minimum, _UART_BUFFER_BYTES if plan.design.link == "uart" else 0)
