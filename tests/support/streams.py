"""Streams from the model, taken apart so that a test can damage them."""

from functools import cache

import numpy as np

from dualrate.design import Channel
from dualrate.format.decoder import FrameDecoder
from dualrate.format.envelope import BodyReader, Kind, decode_frame, encode_frame, varints
from dualrate.format.frames import Data
from dualrate.format.notes import PREAMBLE
from dualrate.stream.timeline import Timeline
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs

CODES = designs.bursts(6001)
SENSORS = (
    Channel(name="U", unit="V", range=(-5.0, 5.0), sigma=0.005),
    Channel(name="I", unit="A", range=(0.0, 0.5), sigma=0.00025),
    Channel(name="T", unit="°C", range=(-40.0, 125.0), sigma=0.08),
)
"""Three channels with nothing in common but a σ of about 2 codes."""


@cache
def plan_of(mode="switched", **settings):
    """Frames are short, so a short signal has many."""
    return quantise(getattr(designs, mode)(**{"frame_age_s": 0.02} | settings))


def split(stream):
    return [piece + b"\0" for piece in stream.split(b"\0") if piece]


def frames_of(plan, codes=CODES, *, ended=True, **segment):
    """The header, the data frames with a status frame now and then, a last status frame and the end frame."""
    frames = split(run_model(plan, codes, **segment))
    return frames if ended else frames[:-2]


def header_and_rest(frames):
    """The header, whose parts are joined, and the frames after it."""
    parts = next(index for index, frame in enumerate(frames) if frame[1] != Kind.HEADER)
    return b"".join(frames[:parts]), frames[parts:]


def spans_of(frames):
    """The wire ticks of each data frame, by its index in `frames`."""
    decoder = FrameDecoder()
    parsed = {index: each for index, frame in enumerate(frames) for each in decoder.push(frame)}
    return {index: (frame.first_tick, frame.end_tick) for index, frame in parsed.items() if isinstance(frame, Data)}


def altered(plan, frame, change):
    """A frame with a valid CRC, whose body `change` has rewritten."""
    design_id = 0 if frame[1] == Kind.HEADER else plan.design_id
    kind, body = decode_frame(frame[:-1], design_id)
    return encode_frame(kind, change(body), design_id)


def shifted(plan, frames, sequence=0, ticks=0):
    """The data frames alone, as if that many frames and ticks had come before."""

    def shift(body):
        reader = BodyReader(body)
        return varints((reader.varint() + sequence) % 2**32, reader.varint() + ticks) + reader.rest()

    return [altered(plan, frame, shift) for frame in frames if frame[1] in (Kind.DATA, Kind.LIMITED_DATA)]


def status(plan, number=0, tick=0, frames=0, dropped=0, missed=0, clipped=0, sigma_q8=0):
    return encode_frame(
        Kind.STATUS, varints(number, tick, frames, dropped, missed, clipped, sigma_q8, 0, 0), plan.design_id
    )


def saved(folder, frames, name="run.dr"):
    (path := folder / name).write_bytes(PREAMBLE + b"".join(frames))
    return path


def placed(stream):
    """The segments of a stream, and the data frames that were accepted."""
    decoder, timeline = FrameDecoder(), Timeline()
    accepted = [frame for offset, frame in decoder.locate(stream) + decoder.finish() if timeline.add(offset, frame)]
    timeline.finish()
    return timeline.segments, accepted


def in_gaps(gaps, ticks):
    inside = np.zeros(len(ticks), bool)
    for first, end in gaps:
        inside |= (first <= ticks) & (ticks < end)
    return inside
