"""A picture of a capture file, saved or in a window."""

import math
from operator import itemgetter
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from dualrate.estimators import DEFAULT, check_estimator
from dualrate.outputs.channels import ChannelChoice
from dualrate.outputs.dating import Began, set_start
from dualrate.outputs.estimating import estimated_pieces
from dualrate.outputs.excerpt import Excerpt, choose_all, first_pass, second_pass
from dualrate.outputs.summary import recount
from dualrate.plotting.panels import Panels, can_open_window, height_ratio, plain, window_height
from dualrate.plotting.survey import Survey
from dualrate.stream.capture_file import Progress, open_capture
from dualrate.stream.faults import summarise_clipping
from dualrate.stream.lending import DesignSource
from dualrate.stream.paths import Paths, find_paths
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath, check_writable, whole_file
from dualrate.support.text import counted, with_prefix
from dualrate.support.times import Instant, format_date

MAX_ESTIMATED_TICKS = 1 << 22
"""Over a longer span, ĝ is slow to compute and looks no different from the samples' envelope. It counts the
ticks of every channel."""

_MAX_SEGMENTS = 4
_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")
_ZOOM_DELAY_MS = 200


def plot(
    path: Paths,
    output: StrPath | None = None,
    *,
    estimator: str | None = None,
    soft: bool = False,
    segment: int | None = None,
    start_s: Instant | None = None,
    end_s: Instant | None = None,
    began: Began = None,
    channel: ChannelChoice = None,
    design: DesignSource = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Figure:
    """Draw ĝ, the samples, the rate and the gaps, and save the picture as `output`.

    With no output the figure is pyplot's, for `pyplot.show()`, and zooming reads the part in view again.
    A very long span has no ĝ unless an estimator is named. `channel` picks one channel, by its name or its number.
    """
    paths, output = find_paths(path), None if output is None else Path(output)
    check_estimator(estimator, soft)
    if output:
        if output.suffix.lower() not in _SUFFIXES:
            raise DualrateError(f"cannot tell the format of {output}; end its name in one of {', '.join(_SUFFIXES)}")
        check_writable(output, force, *paths)
    set_start(file := open_capture(paths, first_pass(progress), design), segment, began)
    name = Path(file.name).name
    excerpts = choose_all(file, segment, start_s, end_s, channel)
    if len(excerpts) > _MAX_SEGMENTS:
        warn(f"{name} has {len(excerpts)} segments, and these are the {_MAX_SEGMENTS} longest; --segment shows another")
        longest = sorted(excerpts, key=lambda each: each.segment.seconds)[-_MAX_SEGMENTS:]
        excerpts = sorted(longest, key=lambda each: each.segment.number)
    rows = max(len(each.description.channels) for each in excerpts)
    ratios = [height_ratio(rows)] * rows + [1]
    # A saved picture grows with its channels. A window has to fit a screen.
    figure = Figure((13, max(6.5, 1.3 * sum(ratios))), layout="constrained") if output else _window(name, rows)
    grid = figure.subplots(rows + 1, len(excerpts), sharex="col", height_ratios=ratios, squeeze=False)
    for column, (excerpt, advance) in enumerate(second_pass(excerpts, progress)):
        *signals, rate = grid[:, column]
        while len(signals) > len(excerpt.description.channels):
            signals.pop().remove()
        view = _View(excerpt, Panels(signals, rate, excerpt.description), estimator, soft, advance)
        figure.align_ylabels(signals)
        if not output:
            view.follow_zoom(figure.canvas)
        rate.set_xlabel(_time_label(excerpt, len(excerpts) > 1))
        if len(excerpts) > 1:
            title = f"segment {excerpt.segment.number} ({excerpt.segment.cause})"
            grid[0, column].set_title(title, loc="left", size="medium", pad=18)
        excerpt.warn_of_gaps("they are shaded red")
    figure.suptitle(_title(name, excerpts), x=0.01, horizontalalignment="left")
    if output:
        with whole_file(output, force) as scratch:
            figure.savefig(scratch, dpi=130)
    return figure


def check_window(path: StrPath) -> None:
    if not can_open_window():
        raise DualrateError(
            "cannot open a window: there is no display, or Python has neither Tk nor Qt; "
            f"save the picture with -o {Path(path).stem}.png"
        )


class _View:
    def __init__(self, whole: Excerpt, panels: Panels, estimator: str | None, soft: bool, progress: Progress | None):
        self._whole, self._panels, self._estimator, self._soft = whole, panels, estimator, soft
        self._overview = self._shown = self._survey(whole, progress)
        panels.draw(self._overview)
        panels.fit(self._overview)

    def follow_zoom(self, canvas: FigureCanvasBase) -> None:
        timer = canvas.new_timer(_ZOOM_DELAY_MS)
        timer.single_shot = True
        timer.add_callback(self._zoom, canvas)

        def postpone(_: Axes) -> None:
            timer.stop()
            timer.start()

        for axes in (*self._panels.signals, self._panels.rate):
            axes.callbacks.connect("xlim_changed", postpone)

    def _zoom(self, canvas: FigureCanvasBase) -> None:
        whole, description = self._whole, self._whole.description
        first, end = (seconds * description.rate_hz for seconds in sorted(self._panels.rate.get_xlim()))
        margin = description.strides[0]
        part = whole.within(
            max(whole.first_tick, math.floor(first) - margin), min(whole.end_tick, math.ceil(end) + margin)
        )
        if part.ticks and (part.first_tick, part.end_tick) != (self._shown.first_tick, self._shown.end_tick):
            self._shown = self._overview if part.ticks == whole.ticks else self._survey(part, None)
            self._panels.draw(self._shown)
            canvas.draw_idle()

    def _survey(self, excerpt: Excerpt, progress: Progress | None) -> Survey:
        values = excerpt.ticks * len(excerpt.description.channels)
        estimator = self._estimator or (DEFAULT if values <= MAX_ESTIMATED_TICKS else None)
        pieces = estimated_pieces(excerpt, estimator, self._soft, progress)
        return Survey(excerpt.description, excerpt.first_tick, excerpt.end_tick, pieces)


def _time_label(excerpt: Excerpt, is_narrow: bool) -> str:
    if excerpt.started is None:
        return "time (s)"
    first_s, date = excerpt.first_tick / excerpt.description.rate_hz, format_date(excerpt.started, "milliseconds")
    return "time (s)" + ("\n" if is_narrow else "; ") + f"{first_s:.10g} s is {date}"


def _window(name: str, channels: int) -> Figure:
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(12, window_height(6.5, channels)), layout="constrained")
    if figure.canvas.manager:
        figure.canvas.manager.set_window_title(f"dualrate: {name}")
    return figure


def _title(name: str, excerpts: list[Excerpt]) -> str:
    segment = excerpts[0].segment
    if len(excerpts) > 1:
        return plain(f"{name}: {counted(len(excerpts[0].file.segments), 'segment')}")
    name = name if len(excerpts[0].file.segments) == 1 else f"{name}, segment {segment.number}"
    description = segment.description
    ticks, samples, gaps = segment.ticks, segment.samples, segment.gaps()
    bitrate = 8 * segment.data_bytes / segment.seconds
    if segment.overcounts:  # Only the part that is drawn is counted, since that means decoding its frames again.
        ticks, samples, gaps, bitrate = itemgetter("ticks", "samples", "gaps", "bitrate")(recount(excerpts[0]))
    grid = f"{counted(ticks, 'tick')} at {with_prefix(description.rate_hz, 'Hz')}"
    spent = f"{counted(samples, 'sample')} of {grid} ({samples / ticks:.1%}), {description.mode}"
    if description.coding:
        spent = f"{grid} in {with_prefix(bitrate, 'bit/s', 3)}"
    clipped = f", {summarise_clipping(segment)}" if excerpts[0].clips else ""
    return plain(f"{name}: {spent}, {counted(len(gaps), 'gap')}{clipped}")
