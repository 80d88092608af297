"""From a file to a recording. A file's kind is told from its first bytes, if its format has a signature."""

from collections.abc import Callable

from dualrate.format.notes import SIGNATURE
from dualrate.stream.bare_file import is_bare_stream
from dualrate.stream.lending import DesignSource
from dualrate.stream.paths import Paths, find_paths
from dualrate.support.errors import DualrateError
from dualrate.support.times import Instant
from dualrate_gen.recordings import audio, npy
from dualrate_gen.recordings.formats.catalogue import JSON, PROBE_BYTES, RAW, TABLE, find_format, read_format
from dualrate_gen.recordings.recording import Recording, checked_rate
from dualrate_gen.recordings.request import Channels, Request
from dualrate_gen.recordings.tables.table import read_table

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, or a workbook or a sigrok session that is cut; unpack it, or export it again",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
    b"\x89HDF": "an HDF5 file; save the signal as CSV, WAV or NPY",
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
    group: int | str | None = None,
    raw: str | None = None,
    time_column: int | str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    rows: str | None = None,
    design: DesignSource = None,
    progress: Callable[[str, float], None] | None = None,
) -> Recording:
    """A file in any of the formats in docs/recordings.md: one channel, or those in `channels`.

    The arguments are the options of the same names on that page. Channels, columns and segments count
    from 1. What had to be assumed or filled in is a `DualrateWarning`; what cannot be settled is a `DualrateError`.
    A capture may be several files, and its span may be given by dates.
    `progress` is called with a stage, and the share of that stage that is done.
    """
    rate_hz = None if rate_hz is None else checked_rate(rate_hz)
    paths = find_paths(path)
    request = Request(
        paths[0], rate_hz, channel, channels, start_s, end_s, segment, time_column, time_unit, decimal, progress,
        design, paths, rows=rows, group=group, raw=raw,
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
        start = stream.read(PROBE_BYTES)
    if not start:
        raise request.error("it is empty; record it again, or choose another")
    is_ours, is_binary = start.startswith(SIGNATURE), start.startswith((*audio.MAGICS, npy.MAGIC))
    format = None if is_ours else find_format(request.path, start)
    if request.raw is not None:
        if is_ours or is_binary or (format and format is not JSON):
            request.warn("it states its own format, which --raw overrides, so any header is read as samples too")
        format = RAW
    for magic, advice in _OTHER_FORMATS.items():
        if start.startswith(magic) and not format:
            raise request.error(f"it is {advice}")
    is_capture = not format and (is_ours or (not is_binary and is_bare_stream(request.path)))
    if request.paths[1:] and not is_capture:
        raise request.error("only the files of a capture are read as one; give one recording")
    if request.has_date and not is_capture:
        raise request.error("only a capture has times of day; give --start and --end in seconds")
    if request.design is not None and not is_capture:
        request.warn("it is not a board's stream, so --design does nothing")
    _check_options(request, format.options if format else ("--segment",) if is_capture else () if is_binary else TABLE)
    if format:
        return read_format(format, request)
    if not is_capture and not is_binary:
        return read_table(request)
    if is_capture:
        # The estimators are slow to load, and only a capture needs them.
        from dualrate_gen.recordings.captures import read_our_capture

        return read_our_capture(request)
    return npy.read_npy(request) if start.startswith(npy.MAGIC) else audio.read_audio(request)


def _check_options(request: Request, taken: tuple[str, ...]) -> None:
    """`taken` are those of the options below that the file's format has a use for."""
    if request.segment not in (None, 1) and "--segment" not in taken:
        raise request.error("only a capture or a COMTRADE record has segments; leave out --segment")
    if request.group not in (None, 1, "1") and "--group" not in taken:
        raise request.error("only a workbook, or a MATLAB, JSON or TDMS file has groups; leave out --group")
    given = zip(TABLE, (request.time_column, request.time_unit, request.rows, request.decimal), strict=True)
    if idle := [option for option, value in given if value is not None and option not in taken]:
        request.warn(f"it is not a table of text, so {' and '.join(idle)} {'do' if idle[1:] else 'does'} nothing")
