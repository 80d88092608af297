"""Index notes make a reader quicker, and change nothing that it finds."""

import random
import struct
import warnings
import zlib
from dataclasses import asdict

import numpy as np
import pytest

import dualrate
from dualrate.capturing.journal import Journal
from dualrate.format import frames as frame_parsers
from dualrate.format.envelope import Kind, decode_frame, encode_frame, varints
from dualrate.format.index import MARKER
from dualrate.format.notes import NoteKind
from dualrate.stream.capture_file import open_capture
from support import designs
from support.streams import altered, frames_of, plan_of, saved, spans_of, split
from support.timed import captured, timed

pytestmark = pytest.mark.filterwarnings("ignore::dualrate.DualrateWarning")

SLOW = {"rate_hz": 200, "frame_age_s": 0.25}
PLANS = {
    "switched": lambda: plan_of("switched", **SLOW),
    "lookback": lambda: plan_of("lookback", **SLOW),
    "subband": lambda: plan_of("bounded", **SLOW, channels=2, frame_bytes=48),
}


@pytest.fixture(autouse=True)
def short_stretches(monkeypatch):
    monkeypatch.setattr("dualrate.stream.indexing._STRETCH_BYTES", 1500)
    monkeypatch.setattr("dualrate.stream.segment._BOOKMARK_SPACING_BYTES", 1500)


def with_changing_sigma(plan, frames):
    def change(body):
        status = frame_parsers.parse_status(body)
        counters = status.dropped, status.missed, status.clipped
        return varints(status.number, status.tick, status.frames, *counters, 300 + 50 * (status.number // 2), 0, 0)

    is_status = [plan.description.version == 1 and frame[1] == Kind.STATUS for frame in frames]
    return [altered(plan, frame, change) if chosen else frame for frame, chosen in zip(frames, is_status, strict=True)]


def eventful(kind):
    """With clipping, lost and damaged frames, a replug and a reset."""
    plan = PLANS[kind]()
    codes = designs.bursts(24_000, height=1500, channels=len(plan.description.channels))
    frames = with_changing_sigma(plan, frames_of(plan, codes, ended=False, run_id=7))
    indices = list(spans_of(frames))
    arrivals = timed(plan, frames, jitter_s=0.02, unplugged=range(9000, 11_000), lost=indices[50::97])
    for index in (130, 300):
        arrivals[index] = arrivals[index]._replace(data=b"noise" + arrivals[index].data[3:])
    return arrivals + timed(plan, frames_of(plan, codes[:8000], ended=False), after_s=130)


def findings(paths):
    """All that a reader knows after its first pass, and what it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = open_capture(paths)
    inner = ("bookmarks", "clock", "_before_statuses", "_after_statuses")
    segments = [{key: value for key, value in asdict(each).items() if key not in inner} for each in file.segments]
    times = [each.time_of_day for each in file.segments]
    return segments, times, file.wire_bytes, file.damaged_bytes, [str(each.message) for each in caught]


def without_index(monkeypatch, function, *arguments, **options):
    with monkeypatch.context() as patched:
        patched.setattr("dualrate.stream.indexing.parse_index", lambda _: None)
        return function(*arguments, **options)


def frames_decoded(monkeypatch, paths):
    calls = []
    with monkeypatch.context() as patched:
        patched.setattr("dualrate.format.decoder.decode_frame", lambda *given: calls.append(1) or decode_frame(*given))
        open_capture(paths)
    return len(calls)


@pytest.mark.parametrize("kind", PLANS)
def test_a_reader_skips_most_frames_and_finds_the_same(tmp_path, monkeypatch, kind):
    files = captured(eventful(kind), tmp_path / "run.dr", split_s=50)
    for paths in (files, files[1], files[1:], files[::2]):
        assert findings(paths) == without_index(monkeypatch, findings, paths)
    assert frames_decoded(monkeypatch, files) < 0.7 * without_index(monkeypatch, frames_decoded, monkeypatch, files)
    part = dualrate.read_capture(files, segment=1, start_s=70, end_s=80)
    whole = without_index(monkeypatch, dualrate.read_capture, files, segment=1)
    np.testing.assert_allclose(part.estimate, whole.estimate[14_000:16_000], rtol=0, atol=1e-9)


def test_damage_done_later_is_found_wherever_it_lies(tmp_path, monkeypatch):
    path, chance = captured(eventful("switched"), tmp_path / "run.dr"), random.Random(0)
    sound = path.read_bytes()
    sound_findings, notes_at = findings(path), [at for at in range(len(sound)) if sound.startswith(MARKER, at)]
    for at in [*chance.sample(range(20, len(sound)), 12), *(notes_at[3] + step for step in (-5, -2, -1, 0, 20))]:
        removed, added = chance.choice([(1, bytes([sound[at] ^ 4])), (40, b""), (0, b"\7\7\7")])
        path.write_bytes(sound[:at] + added + sound[at + removed :])
        assert sound_findings != findings(path) == without_index(monkeypatch, findings, path), at


def test_a_note_with_a_sound_crc_and_wrong_numbers_raises_nothing(tmp_path):
    path, chance = captured(eventful("switched")[:200], tmp_path / "run.dr"), random.Random(0)
    frames = split(path.read_bytes())
    index = next(index for index, frame in enumerate(frames) if frame[1:].startswith(MARKER))
    packed = zlib.decompress(decode_frame(frames[index][:-1])[1][len(MARKER) - 1 :])
    for at in range(0, len(packed), 8):
        wrong = packed[:at] + struct.pack("<Q", chance.choice([0, 3, 2**62, 2**64 - 1])) + packed[at + 8 :]
        frames[index] = encode_frame(NoteKind.INDEX, MARKER[1:] + zlib.compress(wrong))
        path.write_bytes(b"".join(frames))
        assert dualrate.info(path)["segments"] >= 1


def test_a_capture_keeps_no_history_of_sigma_in_memory(tmp_path):
    plan, journal = PLANS["switched"](), Journal(None, virtual=True)
    journal.prepare_for_files(None)
    journal.add(b"".join(with_changing_sigma(plan, frames_of(plan, designs.bursts(48_000)))))
    (read,) = open_capture(saved(tmp_path, [journal.take().data])).segments
    assert len(journal.timeline.segment.sigmas) < 4 and len(read.sigmas) > 25
