"""WAV and FLAC."""

import io
import re
from typing import Literal

import numpy as np
import soundfile

from dualrate.support.arrays import Floats
from dualrate.support.text import counted, printable
from dualrate.support.times import ticks_in_span
from dualrate_gen.recordings.long_arrays import GrowingArray
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request

MAGICS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC")
_INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_BLOCK_FRAMES = 4096
_MAX_CHUNKS = 1000
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
# libsndfile reports at least this many frames for a file that states no length.
_UNSTATED_FRAMES = 2**62
_LARGEST_LENGTH = 0xFFFF_FFFF
# The comment of a file from `dualrate reconstruct` whose values were scaled.
_OUR_SCALING = re.compile(r"dualrate: (1\.0 stands for (?!1(?: \S*)?$).{1,200})")


def read_audio(request: Request) -> Recording:
    # Python opens the file, because libsndfile cannot take every path that the system can.
    with _mended_wav(request) or request.path.open("rb") as stream:
        try:
            sound = soundfile.SoundFile(stream)
        except soundfile.LibsndfileError as error:
            reason = error.error_string.rstrip(".")
            raise request.error(f"its header is cut or damaged ({reason}); export it again") from None
        with sound:
            request.pick_channels([""] * sound.channels)
            rate_hz = request.settle_rate(float(sound.samplerate), "the header")
            values = _read_channels(sound, rate_hz, request)
            if bits := _INTEGER_BITS.get(sound.subtype):
                # Undo libsndfile's scaling to ±1, which is exact.
                values *= 2.0 ** (bits - 1)
                values += 128 * (sound.subtype == "PCM_U8")
            if scaling := _OUR_SCALING.match(sound.comment):
                request.warn(
                    f"its values are read as written, though {printable(scaling[1])}; the capture keeps the units"
                )
            request.conclude("values", f"{bits}-bit integers, as written" if bits else sound.subtype_info)
            return request.recording("FLAC" if sound.format == "FLAC" else "WAV", values, rate_hz)


def _read_channels(sound: soundfile.SoundFile, rate_hz: float, request: Request) -> Floats:
    """Read in blocks, so that memory follows what the file holds and not what its header claims."""
    is_stated = sound.frames < _UNSTATED_FRAMES
    wanted = ticks_in_span(request.start_s, request.end_s, rate_hz, range(sound.frames))
    # A FLAC file may be cut before the place to seek to, so it is decoded from its start.
    at = sound.seek(wanted.start) if sound.format != "FLAC" and sound.seekable() else 0
    values, has_ended = GrowingArray(), False
    # Without a stated length, only the file's end tells how long it is.
    while not has_ended and (at < wanted.stop or not is_stated):
        block = _read_block(sound)
        values.extend(block[max(wanted.start - at, 0) : max(wanted.stop - at, 0), request.positions])
        at, has_ended = at + len(block), len(block) < _BLOCK_FRAMES
        request.check_length(min(at, wanted.stop) - wanted.start)
        request.advance(min(at / max(wanted.stop, 1), 1))
    if is_stated and at < wanted.stop:
        if not at:
            raise request.error("its samples are damaged from the start; export it again")
        request.warn(f"it is cut or damaged after {counted(at, 'sample')}; only those were read")
    request.choose_part(range(at if has_ended else sound.frames), rate_hz)
    return values.finish().reshape(-1, len(request.positions))


def _read_block(sound: soundfile.SoundFile) -> Floats:
    block = np.full((_BLOCK_FRAMES, sound.channels), np.nan)
    try:
        return np.asarray(sound.read(out=block))
    except soundfile.LibsndfileError:
        # A FLAC that is cut, or states no length, fails at its end, after part of the block was decoded.
        return block[: np.count_nonzero(~np.isnan(block[:, -1]))]


def _mended_wav(request: Request) -> io.BytesIO | None:
    """A corrected copy of a WAV whose recorder stopped before it wrote the lengths. None for any other file."""
    size = request.path.stat().st_size
    with request.path.open("rb") as stream:
        magic = stream.read(12)[:4]
        if magic not in (b"RIFF", b"RIFX") or size > _LARGEST_LENGTH:
            return None
        order: Literal["little", "big"] = "little" if magic == b"RIFF" else "big"
        for _ in range(_MAX_CHUNKS):
            chunk = stream.read(8)
            stated = int.from_bytes(chunk[4:], order)
            if len(chunk) < 8 or chunk[:4] == b"data":
                break
            stream.seek(stated + stated % 2, io.SEEK_CUR)
        if len(chunk) < 8 or chunk[:4] != b"data":
            return None
        start = stream.tell()
        held = size - start
        stream.seek(start + stated)
        following = stream.read(9)
    # The stated length is right if the file ends there, or another chunk or a tag follows.
    # Writers disagree on whether an odd length is followed by a byte of padding.
    for after in (following, following[stated % 2 :]):
        is_chunk = _CHUNK_NAME.match(after) and int.from_bytes(after[4:8], order) <= held - stated
        if held >= stated and (not after or is_chunk or after.startswith((b"ID3", b"TAG"))):
            return None
    request.warn(f"its header promises {stated:,} bytes of samples, but it holds {held:,}; all of those were read")
    mended = io.BytesIO(request.path.read_bytes())
    for offset, length in ((4, size - 8), (start - 4, held)):
        mended.seek(offset)
        mended.write(length.to_bytes(4, order))
    mended.seek(0)
    return mended
