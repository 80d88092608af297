"""Tells a file's format, and calls its reader. A library is imported only once a file needs it."""

import re
import warnings
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from dualrate.support.errors import DualrateError, DualrateWarning, warn
from dualrate.support.extras import require
from dualrate_gen.recordings.formats import json_document
from dualrate_gen.recordings.formats.companions import beside, wfdb_header
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request

PROBE_BYTES = 1 << 16
_MINISEED = re.compile(rb"MS\x03|[0-9 \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]|000001V [ \d]{7}", re.DOTALL)
_COMTRADE = re.compile(rb"(?i)\W*file type: *CFG|[^\r\n]*[\r\n]+ *\d+ *, *\d+ *A *, *\d+ *D\b")
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    library: str = ""
    """What its reader imports from the extra `formats`."""
    options: tuple[str, ...] = ()
    """Which it takes of the options that only some formats do."""


_TIMES = ("--time-column", "--time-unit", "--rows")
TABLE = (*_TIMES, "--decimal")
"""The options that a table of text takes."""
COMTRADE = Format("COMTRADE", "comtrade", "comtrade", ("--segment",))
EDF = Format("EDF", "edf", "edfio")
BDF = Format("BDF", "edf", "edfio")
JSON = Format("JSON", "json_document", "", ("--group", *_TIMES))
MATLAB = Format("MATLAB", "matlab", "", ("--group", *_TIMES))
MATLAB_HDF5 = Format("MATLAB v7.3", "matlab", "pymatreader", MATLAB.options)
MINISEED = Format("miniSEED", "miniseed", "pymseed")
RAW = Format("raw samples", "raw")
SIGROK = Format("a sigrok session", "sigrok")
TDMS = Format("TDMS", "tdms", "nptdms", ("--group", *_TIMES))
WFDB = Format("WFDB", "wfdb", "wfdb")
WORKBOOK = Format("a workbook", "workbook", "python_calamine", ("--group", *TABLE))


def find_format(path: Path, start: bytes) -> Format | None:
    """`start` is the file's first `PROBE_BYTES`. Its name counts only in the formats that have no signature."""
    suffix = path.suffix.lower()
    if wfdb_header(path):
        return WFDB
    if _is_comtrade(start) or (suffix == ".dat" and _is_comtrade(_start_of(beside(path, f"{path.stem}.cfg")))):
        return COMTRADE
    # Since version 5, a version and a byte order follow 124 bytes of free text. Version 4 starts with a small integer.
    if start.startswith(b"MATLAB 7.3") or start[124:128] in (b"\0\2IM", b"\2\0MI"):
        return MATLAB_HDF5
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or (
        suffix == ".mat" and (b"\0" in start[:4] or b"MATLAB" in start[:6])
    ):
        return MATLAB
    if start.startswith(b"\xffBIOSEMI"):
        return BDF
    if start.startswith(b"0       ") and (suffix == ".edf" or _has_edf_sizes(start)):
        return EDF
    if start.startswith((b"TDSm", b"TDSh")):
        return TDMS
    if _MINISEED.match(start) or suffix in (".mseed", ".miniseed", ".seed"):
        return MINISEED
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return WORKBOOK
    if start.startswith(b"PK\x03\x04"):
        return _zipped_format(path)
    return JSON if json_document.is_document(start, is_whole=len(start) < PROBE_BYTES) else None


def _start_of(path: Path | None) -> bytes:
    if path is None:
        return b""
    with path.open("rb") as stream:
        return stream.read(PROBE_BYTES)


def _is_comtrade(start: bytes) -> bool:
    # Without its zeros, text in UTF-16 matches too.
    return bool(_COMTRADE.match(start[:1024].replace(b"\0", b"")))


def _has_edf_sizes(start: bytes) -> bool:
    """Whether the header's size fits its count of signals. A table may start with a zero and spaces too."""
    size, count = start[184:192].strip(b" \0"), start[252:256].strip(b" \0")
    return size.isdigit() and count.isdigit() and int(size) == 256 * (int(count) + 1)


def _zipped_format(path: Path) -> Format | None:
    try:
        with ZipFile(path) as archive:
            members = {name.replace("\\", "/").lower() for name in archive.namelist()}
    except (BadZipFile, NotImplementedError, ValueError):
        return None
    return SIGROK if {"version", "metadata"} <= members else WORKBOOK if members & _WORKBOOK_MEMBERS else None


def read_format(format: Format, request: Request) -> Recording:
    """The readers check for what their libraries warn of, and say it in the user's terms, so those warnings go."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            if format.library:
                require(format.library, f"{request.path}: reading {format.name}")
            recording: Recording = import_module(f"{__package__}.{format.module}").read(request)
            return recording
    except (DualrateError, PermissionError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError as error:
        raise request.error("it is too large for the memory, or its header is damaged; save a shorter part") from error
    # On a damaged file the libraries raise nearly anything, and a panic in Rust is not even an Exception.
    except BaseException as error:
        raise request.error(
            f"it cannot be read as {format.name}: it is cut, damaged, encrypted or of a rare kind; export it again"
        ) from error
    finally:
        for each in caught:
            if issubclass(each.category, DualrateWarning):
                warn(str(each.message))
