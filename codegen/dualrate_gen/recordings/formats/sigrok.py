"""A sigrok session: a zip archive with a key file, chunks of floats for each analog channel, and chunks of logic."""

import re
from collections.abc import Callable
from configparser import ConfigParser, SectionProxy
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from dualrate.support.text import parse_rate
from dualrate_gen.recordings.formats.signals import Piece, Signal, read_signals
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request

_CAPTION = re.compile(r"(.+) \(([^()]{1,24})\)")


def read(request: Request) -> Recording:
    with ZipFile(request.path) as archive:
        metadata = ConfigParser(interpolation=None, strict=False, delimiters="=")
        metadata.read_string(archive.read("metadata").decode("utf-8", "replace"))
        device = metadata["device 1"]
        if metadata.has_section("device 2"):
            request.warn("it holds several devices, and only the first was read; save the other alone to read it")
        stated = device.get("samplerate", "0")
        rate_hz = parse_rate(stated) if re.search("[1-9]", stated) else None
        chunk = lru_cache(maxsize=2)(archive.read)
        analog, logic = [], []
        for number, caption in _names(device, "analog").items():
            name, unit = match.groups() if (match := _CAPTION.fullmatch(caption)) else (caption, "")
            pieces = _pieces(request, archive, f"analog-1-{number}", 4, partial(_floats, chunk))
            analog.append(Signal(name, pieces, rate_hz, unit))
        for number, name in _names(device, "probe").items():
            size = int(device["unitsize"])
            pieces = _pieces(request, archive, device["capturefile"], size, partial(_bits, chunk, size, number - 1))
            logic.append(Signal(name, pieces, rate_hz))
        # This is how `dualrate reconstruct` marks its gaps.
        if analog and [signal.name for signal in logic] == ["gap"]:
            analog, logic = [_without(logic[0], signal) for signal in analog], []
        signals = [*analog, *logic]
        return read_signals(request, "sigrok", signals, range(len(analog), len(signals)))


def _names(device: SectionProxy, kind: str) -> dict[int, str]:
    """The channels that were switched on, by their numbers."""
    keys = (match for key in device if (match := re.fullmatch(rf"{kind}(\d+)", key)))
    return {int(key[1]): device[key[0]].replace("\\\\", "\\") for key in keys}


def _pieces(
    request: Request, archive: ZipFile, stem: str, size_bytes: int, decode: Callable[[str, slice], NDArray[Any]]
) -> list[Piece]:
    # Version 1 has a single chunk, with no number.
    members = (match for name in archive.namelist() if (match := re.fullmatch(rf"{re.escape(stem)}(?:-(\d+))?", name)))
    pieces, first = [], 0
    for expected, (number, name) in enumerate(sorted((int(each[1] or 1), each[0]) for each in members), 1):
        if number != expected:
            request.warn(f"its chunk {stem}-{expected} is missing, so only the samples before that were read")
            break
        pieces.append(Piece(first, archive.getinfo(name).file_size // size_bytes, partial(decode, name)))
        first += pieces[-1].length
    return pieces


def _floats(chunk: Callable[[str], bytes], name: str, span: slice) -> NDArray[Any]:
    return np.frombuffer(chunk(name), "<f4", span.stop)[span]


def _bits(chunk: Callable[[str], bytes], size_bytes: int, bit: int, name: str, span: slice) -> NDArray[Any]:
    return np.frombuffer(chunk(name), np.uint8)[bit // 8 :: size_bytes][span] >> bit % 8 & 1


def _without(gaps: Signal, signal: Signal) -> Signal:
    def masked(gap: Piece, piece: Piece) -> Piece:
        return piece._replace(read=lambda span: np.where(gap.read(span), np.nan, piece.read(span)))

    if [piece.length for piece in gaps.pieces] != [piece.length for piece in signal.pieces]:
        return signal
    return replace(signal, pieces=list(map(masked, gaps.pieces, signal.pieces)))
