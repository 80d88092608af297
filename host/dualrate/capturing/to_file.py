"""A port's stream, written to a capture file as it arrives."""

import math
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from dualrate.capturing.journal import Entry
from dualrate.capturing.series_writer import SeriesWriter, check_series
from dualrate.capturing.session import CaptureOptions, Session
from dualrate.capturing.writer import CaptureWriter
from dualrate.link import RECONNECT_S, TIMEOUT_S
from dualrate.outputs.summary import Summary, summarise
from dualrate.plotting.viewer import live_window
from dualrate.stream.capture_file import CaptureFile
from dualrate.stream.extents import Stream
from dualrate.stream.faults import summarise_clipping
from dualrate.stream.lending import DesignSource, find_lender
from dualrate.support.errors import DualrateError, warn
from dualrate.support.files import StrPath, check_writable
from dualrate.support.text import counted, with_prefix

_STATUS_SPACING_S = 0.2


def capture(
    port: str | None,
    output: StrPath,
    *,
    seconds: float | None = None,
    split_s: float | None = None,
    join: bool = False,
    baud: int | None = None,
    timeout_s: float = TIMEOUT_S,
    reconnect_s: float = RECONNECT_S,
    live: bool = False,
    design: DesignSource = None,
    force: bool = False,
    stop: threading.Event | None = None,
    status: Callable[[str], None] | None = None,
) -> Summary:
    """Record until Ctrl-C, `stop`, the stream's end, or `seconds` of signal, and return what `info` would.

    With no port, the only board is used. `status` is called with a line of text a few times a second.
    With `split_s`, `run.dr` stands for `run-0001.dr`, `run-0002.dr` and so on, each with that much signal.
    """
    output, stop = Path(output), stop or threading.Event()
    settings = CaptureOptions(port, seconds, join, baud, timeout_s, reconnect_s, lender=find_lender(design))
    if split_s is None:
        check_writable(output, force, *([Path(port)] if port else []), in_place=True)
    elif 0 < split_s < math.inf:
        check_series(output, force)
    else:
        raise DualrateError(f"--split {split_s:g} is not a length; give a positive one such as 1h, or leave it out")
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                _stop_on_signal(number, stop, stack)
        session = Session(settings, stop, status)
        stack.enter_context(session.connection)
        journal, decoder = session.journal, session.journal.decoder
        journal.prepare_for_files(split_s)
        writer = (CaptureWriter if split_s is None else SeriesWriter)(output, force, lambda: decoder.header_frame)
        first_path = writer.extents[0].path
        status_due_s, viewer_due = 0.0, live

        def report() -> None:
            nonlocal status_due_s
            if status and time.monotonic() >= status_due_s:
                status_due_s = time.monotonic() + _STATUS_SPACING_S
                status(_status_line(session, writer.size_bytes))

        def keep_provisional(data: bytes) -> None:
            writer.write_provisional(data)
            report()

        def keep(entry: Entry) -> None:
            nonlocal viewer_due
            written = 0
            for end, split, added in entry.splits:
                assert isinstance(writer, SeriesWriter)
                writer.write(bytes(entry.data[written:end]))
                writer.split(split, added)
                written = end
            writer.write(bytes(entry.data[written:]))
            if viewer_due and not journal.done:
                viewer_due = False
                try:
                    stack.enter_context(live_window(first_path))
                except OSError as error:
                    warn(f"--live cannot start its viewer ({error.strerror}); the capture goes on with no window")
            report()

        try:
            with closing(writer):
                session.run(keep, keep_provisional)
        except DualrateError as error:
            raise DualrateError(f"{error}. {writer.location_message}") from error
    if not writer.is_as_asked:
        raise DualrateError(writer.location_message)
    if not journal.timeline.segments:
        raise DualrateError(
            f"no header arrived, so {first_path} cannot be decoded alone; read it with --design, or capture for longer"
        )
    wire_bytes = decoder.offset - decoder.note_bytes
    file = CaptureFile(Stream(writer.extents), journal.timeline.segments, wire_bytes, decoder.damaged_bytes)
    return summarise(file)


def _stop_on_signal(number: int, stop: threading.Event, stack: ExitStack) -> None:
    """Until `stack` exits, let this signal end the capture between two frames. A second one acts as usual."""
    previous = signal.getsignal(number) or signal.SIG_DFL

    def handle(*_: object) -> None:
        signal.signal(number, previous)
        # `stop.set` takes a lock that the interrupted code may hold, so another thread calls it.
        threading.Thread(target=stop.set).start()

    stack.callback(signal.signal, number, previous)
    signal.signal(number, handle)


def _status_line(session: Session, size_bytes: int) -> str:
    journal, device = session.journal, session.connection.device
    segment = journal.timeline.segment
    if session.state != "restarting" and journal.decoder.header is None:
        return f"Waiting for a header on {device}, and keeping the {with_prefix(size_bytes, 'B', 3)} before it"
    if session.state == "restarting" or segment is None or segment.last_frame is None:
        return f"Waiting for the {'restart' if session.state == 'restarting' else 'first frame'} on {device}"
    description, frame = segment.description, segment.last_frame
    # A short frame of several channels may end within the tick that it starts in.
    frame_s = max(1, frame.end_tick - frame.first_tick) / description.rate_hz
    rate_hz, bitrate = frame.value_count / frame_s, 8 * frame.wire_bytes(description.version) / frame_s
    now = with_prefix(bitrate, "bit/s", 3) if description.coding else with_prefix(rate_hz, "Hz", 3)
    lost_frames = sum(each.lost_frames for each in journal.timeline.segments)
    parts = [
        f"{journal.seconds:.1f} s",
        f"now {now}" if session.state == "capturing" else session.state,
        f"{segment.budget_used:.0%} of budget",
        with_prefix(size_bytes, "B", 3),
        f"{counted(lost_frames, 'frame')} lost",
        *([summarise_clipping(segment)] if segment.clipped else []),
        *([f"segment {segment.number}"] if segment.number > 1 else []),
    ]
    return ", ".join(parts)
