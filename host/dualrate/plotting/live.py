"""The window of `capture --live`. It runs as a process of its own, and follows the file that the capture writes."""

import os
import sys
import threading
import time
import warnings
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from dualrate.estimators import DEFAULT
from dualrate.format.decoder import FrameDecoder
from dualrate.format.frames import Data, Status
from dualrate.format.notes import PREAMBLE, Cut
from dualrate.outputs.estimating import Estimating
from dualrate.plotting.panels import (
    BUDGET_COLOUR,
    RATE_COLOUR,
    Panels,
    add_legend,
    can_open_window,
    height_ratio,
    plain,
    style,
    window_height,
)
from dualrate.plotting.survey import Survey
from dualrate.stream.faults import summarise_clipping
from dualrate.stream.segment import Segment
from dualrate.stream.series import follow_cut
from dualrate.stream.timeline import Timeline
from dualrate.stream.unpacking import Unpacker
from dualrate.support.errors import DualrateError
from dualrate.support.terminal import say
from dualrate.support.text import counted

# Round numbers. A longer window or a faster refresh costs CPU time, as each refresh estimates the whole window.
_WINDOW_S = 10
_MIN_WINDOW_TICKS = 500
_MAX_WINDOW_VALUES = 250_000
_REFRESH_MS = 100
_HEIGHT_INCHES = 7
_BLOCK_BYTES = 1 << 18
_MAX_READING_S = 0.5


class Tail:
    """The last few seconds of a file that grows, or of the series that it starts."""

    def __init__(self, file: BinaryIO) -> None:
        file.seek(len(PREAMBLE))
        self._file = file
        self._decoder, self._timeline = FrameDecoder(), Timeline()
        self.segment: Segment | None = None
        self.frames: deque[tuple[Data, float]] = deque()
        """Each with the share of the budget that had been used by its end."""

    def read(self) -> bool:
        """Returns whether there is new signal, or a gap has grown."""
        grew, deadline_s = False, time.monotonic() + _MAX_READING_S
        while time.monotonic() < deadline_s and (block := self._file.read(_BLOCK_BYTES)):
            for offset, frame in self._decoder.locate(block):
                if isinstance(frame, Cut):
                    self._go_to_next_file(frame)
                    break
                is_data = self._timeline.add(offset, frame)
                if (segment := self._timeline.segment) is None or segment.is_empty:
                    continue
                if segment is not self.segment:
                    self.segment = segment
                    self.frames.clear()
                if is_data and isinstance(frame, Data):
                    self._add(segment, frame)
                grew |= is_data or isinstance(frame, Status)
        return grew

    def survey(self, segment: Segment) -> Survey:
        first_tick = max(segment.first_tick, segment.end_tick - window_ticks(segment))
        end_tick = max(segment.end_tick, first_tick + 1)
        unpacked = Unpacker(segment.header, segment.sigma_codes_at).push(frame for frame, _ in self.frames)
        pieces = (part for piece in unpacked if (part := piece.within(first_tick, end_tick)))
        # The whole window is estimated anew, so the newest ticks show at once, without the estimator's delay.
        return Survey(segment.description, first_tick, end_tick, Estimating(segment.description, DEFAULT).run(pieces))

    def _go_to_next_file(self, cut: Cut) -> None:
        """If that is gone already, the window stops following the capture."""
        with suppress(OSError, DualrateError):
            path, offset = follow_cut(Path(self._file.name), cut)
            finished, self._file = self._file, path.open("rb")
            finished.close()
            self._file.seek(offset)
            self._decoder = FrameDecoder(self._decoder.header)

    def _add(self, segment: Segment, frame: Data) -> None:
        self.frames.append((frame, segment.budget_used))
        oldest_tick = frame.end_tick - window_ticks(segment) - segment.reach_ticks
        while self.frames[0][0].end_tick < oldest_tick:
            self.frames.popleft()


class Window:
    def __init__(self, figure: Figure, tail: Tail, title: str) -> None:
        self._figure, self._tail, self._title = figure, tail, title
        self._shown: tuple[Segment, Panels, Axes] | None = None
        figure.suptitle(plain(f"{title}: waiting for the first frame"), x=0.01, horizontalalignment="left")

    def refresh(self) -> None:
        if not self._tail.read() or (segment := self._tail.segment) is None:
            return
        if self._shown is None or self._shown[0] is not segment:
            self._shown = self._lay_out(segment)
        _, panels, budget = self._shown
        survey, rate_hz = self._tail.survey(segment), segment.description.rate_hz
        panels.draw(survey)
        panels.fit(survey)
        panels.rate.set_xlim(survey.first_tick / rate_hz, (survey.first_tick + window_ticks(segment)) / rate_hz)
        used = [share for _, share in self._tail.frames]
        times_s = [(frame.end_tick - segment.reach_ticks) / rate_hz for frame, _ in self._tail.frames]
        if used:
            budget.lines[0].set_data([self._tail.frames[0][0].first_tick / rate_hz, *times_s], [used[0], *used])
        budget.set_ylim(0, 1.15 * max([1, *used]))
        title = self._title + (f", segment {segment.number}" if segment.number > 1 else "")
        facts = [
            f"{segment.seconds:.1f} s",
            f"{segment.budget_used:.0%} of the budget",
            f"{counted(segment.lost_frames, 'frame')} lost",
            *([f"{segment.missed:,} missed"] if segment.missed else []),
            *([summarise_clipping(segment)] if segment.clipped else []),
        ]
        self._figure.suptitle(plain(f"{title}: {', '.join(facts)}"), x=0.01, horizontalalignment="left")
        self._figure.canvas.draw_idle()

    def _lay_out(self, segment: Segment) -> tuple[Segment, Panels, Axes]:
        self._figure.clear()
        # Fixed margins: a layout engine would shift the axes whenever a label changes its width.
        margins = {"left": 0.1, "right": 0.97, "top": 0.91, "bottom": 0.08, "hspace": 0.22}
        channels = len(segment.description.channels)
        ratios = [height_ratio(channels)] * channels + [1, 1]
        if channels > 1:
            self._figure.set_figheight(window_height(_HEIGHT_INCHES, channels))
            margins |= {"left": 0.16, "right": 0.93, "hspace": 0.15 + 0.03 * channels}
        *signals, rate, budget = self._figure.subplots(
            channels + 2, sharex=True, height_ratios=ratios, gridspec_kw=margins
        )
        self._figure.align_ylabels(signals)
        budget.plot([], [], color=RATE_COLOUR, linewidth=1.4, label="since the start")
        budget.axhline(1, color=BUDGET_COLOUR, linestyle="--", linewidth=0.9)
        budget.set(xlabel="time (s)", ylabel="budget used")
        budget.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        style(budget)
        add_legend(budget)
        return segment, Panels(signals, rate, segment.description), budget


def window_ticks(segment: Segment) -> int:
    max_ticks = _MAX_WINDOW_VALUES // len(segment.description.channels)
    return min(max(round(_WINDOW_S * segment.description.rate_hz), _MIN_WINDOW_TICKS), max_ticks)


def main(path: Path) -> None:
    threading.Thread(target=_exit_with_the_capture, daemon=True).start()
    warnings.simplefilter("ignore")  # The capturing process already warns about the stream.
    if not path.is_file() or not can_open_window():
        say("warning: --live needs a display, Tk or Qt, and an ordinary file; the capture goes on without a window")
        return
    from matplotlib import pyplot

    figure = pyplot.figure("dualrate: live", figsize=(11, _HEIGHT_INCHES))
    with path.open("rb") as file:
        window = Window(figure, Tail(file), path.name)
        timer = figure.canvas.new_timer(_REFRESH_MS)
        timer.add_callback(window.refresh)
        timer.start()
        pyplot.show()
    say("The window is closed, and the capture goes on.")


def _exit_with_the_capture() -> None:
    """Standard input is a pipe from the capturing process, so it closes when that ends, even by a kill."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
