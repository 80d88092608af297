"""What a log in flash can take, how long it lasts, and what a power cut costs. The port's log.c keeps the log."""

from dataclasses import dataclass

from dualrate.format.flash_log import (
    JOURNAL_ADDRESS,
    LOG_ADDRESS,
    LOG_PAGES,
    PAGE_BYTES,
    PAYLOAD_BYTES,
    RECORD_BYTES,
    SECTOR_BYTES,
)
from dualrate.link.boards import board_names
from dualrate.support.errors import DualrateError
from dualrate_gen.boards import Flash, Hardware, load_board
from dualrate_gen.plan import Plan

MAX_LOSS_S = 2.0
"""What a power cut may cost, unless a frame is longer."""
MAX_ALLOWANCE_BYTES = LOG_PAGES * PAYLOAD_BYTES // 64
"""The allowance comes out of the log's length, so it is kept small."""
# As in log.c: the pages that are erased between two records of the journal, and those that are kept erased.
_STEP_PAGES, _RESERVE_PAGES = 64, 512
# For each page, the time to send it, to notice that the flash is done, and to read it back.
_HANDLING_S = 0.6e-3
# A shorter wait before a partly filled page is saved would leave too little time for the full ones.
_MIN_DRAFT_WAIT_S = 0.1
# The time that the flash may need to catch up with a burst. It is part of what a power cut may cost.
_BACKLOG_S = 0.5
# As in logger.c: how long the stream waits in RAM after a power-up.
_HOLD_OFF_S = 1.0
# For the programming that follows an erase, and for the main loop's delays.
_MARGIN_S = 0.05


def log_bytes(when_full: str) -> int:
    """The bytes of stream that a full log holds. One that overwrites keeps a reserve erased."""
    return (LOG_PAGES - (_RESERVE_PAGES + _STEP_PAGES if when_full == "overwrite" else 0)) * PAYLOAD_BYTES


def boards_with_flash() -> list[str]:
    return [name for name in board_names() if isinstance(board := load_board(name), Hardware) and board.flash]


def flash_of(board_name: str) -> tuple[Hardware, Flash]:
    board = load_board(board_name)
    if not isinstance(board, Hardware) or not board.flash:
        raise DualrateError(
            f"{board_name} cannot log to flash; design for --board {' or '.join(boards_with_flash())}, "
            "or with --link uart for a card logger"
        )
    return board, board.flash


def max_delay_s(board_name: str) -> float:
    """The longest that the engine may hold a sample back, if a power cut is to cost at most MAX_LOSS_S."""
    return MAX_LOSS_S - _MIN_DRAFT_WAIT_S - flash_of(board_name)[1].erase_s - _MARGIN_S


def max_loss_s(plan: Plan) -> float:
    """A long frame is lost whole, and so is what was on its way into it: in the filters, the queue and the flash."""
    frame_s = plan.design.frame_age_s
    return MAX_LOSS_S if frame_s < MAX_LOSS_S else frame_s + max(MAX_LOSS_S, frame_s / 4)


def erasing_s(board_name: str) -> float:
    """The longest time to erase the whole log."""
    return flash_of(board_name)[1].erase_s * LOG_PAGES * PAGE_BYTES / SECTOR_BYTES


def life_s(plan: Plan, bytes_per_second: float) -> float:
    """How soon a log that overwrites may wear out its ring or its journal."""
    frame_s = plan.codec.frame_wait_ticks(plan) / plan.timing.rate_hz
    records_per_second = 1 / max(log_timing(plan).draft_wait_s, frame_s)
    records_per_second += 2 * bytes_per_second / (_STEP_PAGES * PAYLOAD_BYTES)
    journal_lap_s = (LOG_ADDRESS - JOURNAL_ADDRESS) / RECORD_BYTES / records_per_second
    return flash_of(plan.design.board)[1].erases * min(journal_lap_s, LOG_PAGES * PAYLOAD_BYTES / bytes_per_second)


@dataclass(frozen=True)
class LogTiming:
    """One design's log, with the flash at its slowest."""

    draft_wait_s: float
    """How long a byte waits for its page to fill, before it is saved in the journal instead."""
    loss_s: float
    """The most signal that a power cut costs."""
    stall_s: float
    """The longest time for which it takes nothing."""
    erased_bytes_per_second: float
    """What flash that was erased beforehand takes."""
    erasing_bytes_per_second: float
    """What it takes if it is erased on the way."""

    @property
    def backlog_bytes(self) -> int:
        return int(_BACKLOG_S * self.erased_bytes_per_second)


def log_timing(plan: Plan) -> LogTiming:
    (board, flash), delay_s = flash_of(plan.design.board), plan.delay_ticks / plan.timing.rate_hz
    draft_wait_s = _MIN_DRAFT_WAIT_S + max(max_delay_s(board.name) - delay_s, 0)
    # The main loop serves the flash only while it is not encoding.
    page_s = (flash.program_s + _HANDLING_S) / max(1 - plan.cpu_load(board), 0.05)
    record_s = RECORD_BYTES // PAGE_BYTES * page_s + flash.erase_s * RECORD_BYTES / SECTOR_BYTES
    step_bytes = _STEP_PAGES * PAYLOAD_BYTES * max(1 - record_s / draft_wait_s, 0.01)
    step_s = _STEP_PAGES * page_s + 2 * record_s
    step_erasing_s = erasing_s(board.name) * _STEP_PAGES / LOG_PAGES
    loss_s = MAX_LOSS_S + max(delay_s - max_delay_s(board.name), 0)
    stall_s = _HOLD_OFF_S + flash.erase_s + _MARGIN_S
    return LogTiming(draft_wait_s, loss_s, stall_s, step_bytes / step_s, step_bytes / (step_s + step_erasing_s))
