"""From a file to a recording. A file's kind is told from its first bytes, never from its name."""

from collections.abc import Callable

from dualrate.format.notes import SIGNATURE
from dualrate.stream.bare_file import is_bare_stream
from dualrate.stream.lending import DesignSource
from dualrate.stream.series import Paths, find_paths
from dualrate.support.errors import DualrateError
from dualrate.support.times import Instant
from dualrate_gen.recordings import audio, npy
from dualrate_gen.recordings.recording import Recording, checked_rate
from dualrate_gen.recordings.request import Channels, Request
from dualrate_gen.recordings.tables.table import read_table

_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
    b"MATLAB ": "a MATLAB file; save the signal as CSV, WAV or NPY",
    b"\x89HDF": "an HDF5 file; save the signal as CSV, WAV or NPY",
    b"TDSm": "a TDMS file; save the signal as CSV, WAV or NPY",
    b"OggS": "an Ogg file; convert it to WAV or FLAC",
    b"ID3\x03": "an MP3 file; convert it to WAV or FLAC",
    b"ID3\x04": "an MP3 file; convert it to WAV or FLAC",
}


def read_recording(
    path: Paths,
    *,
    rate_hz: float | None = None,
    channel: int | str | None = None,
    channels: Channels | None = None,
    start_s: Instant | None = None,
    end_s: Instant | None = None,
    segment: int | None = None,
    time_column: int | str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    rows: str | None = None,
    design: DesignSource = None,
    progress: Callable[[str, float], None] | None = None,
) -> Recording:
    """A WAV, FLAC or NPY file, a table of text, a capture or a bare stream: one channel, or those in `channels`.

    The arguments are the options of the same names in docs/recordings.md. Channels, columns and segments count
    from 1. What had to be assumed or filled in is a `DualrateWarning`; what cannot be settled is a `DualrateError`.
    A capture may be several files, and its span may be given by dates.
    `progress` is called with a stage, and the share of that stage that is done.
    """
    rate_hz = None if rate_hz is None else checked_rate(rate_hz)
    paths = find_paths(path)
    request = Request(
        paths[0], rate_hz, channel, channels, start_s, end_s, segment, time_column, time_unit, decimal, progress,
        design, paths, rows=rows,
    )  # fmt: skip
    try:
        return _read(request)
    except OSError as error:
        raise DualrateError(
            f"cannot read {paths[0]}: {error.strerror or error}; check the file's name and permissions"
        ) from error


def _read(request: Request) -> Recording:
    if request.path.exists() and not request.path.is_file():
        raise request.error("it is a folder or a device; give the name of a file")
    with request.path.open("rb") as stream:
        start = stream.read(16)
    if not start:
        raise request.error("it is empty; record it again, or choose another")
    for magic, advice in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise request.error(f"it is {advice}")
    is_binary = start.startswith((*audio.MAGICS, npy.MAGIC))
    is_capture = start.startswith(SIGNATURE) or (not is_binary and is_bare_stream(request.path))
    if request.paths[1:] and not is_capture:
        raise request.error("only the files of a capture are read as one; give one recording")
    if request.has_date and not is_capture:
        raise request.error("only a capture has times of day; give --start and --end in seconds")
    if request.design is not None and not is_capture:
        request.warn("it is not a board's stream, so --design does nothing")
    if request.segment not in (None, 1) and not is_capture:
        raise request.error("only a capture has segments; leave out --segment")
    if not is_capture and not is_binary:
        return read_table(request)
    if {request.time_column, request.time_unit, request.decimal, request.rows} != {None}:
        request.warn("it is not a table of text, so --time-column, --time-unit, --decimal and --rows do nothing")
    if is_capture:
        # The estimators are slow to load, and only a capture needs them.
        from dualrate_gen.recordings.captures import read_our_capture

        return read_our_capture(request)
    return npy.read_npy(request) if start.startswith(npy.MAGIC) else audio.read_audio(request)
