"""A file of the bare stream, as a serial logger writes it, and the header that `--design` lends to one."""

import gzip
import random
import warnings
import zlib

import numpy as np
import pytest
import soundfile

import dualrate
from dualrate.format.envelope import Kind, encode_frame, find_design_id
from dualrate_gen import emit, read_recording
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs
from support.mock_board import MockBoard
from support.streams import CODES, frames_of, header_and_rest, plan_of, saved, spans_of

pytestmark = pytest.mark.filterwarnings("error::dualrate.DualrateWarning")

BANNER = b"12<\r\nlogger v4.3, 9600 baud\r\n"
KINDS = {
    "rice, version 1": ("switched", {}),
    "ladder, version 1": ("lookback", {}),
    "rice, version 2": ("logger", {"link": "uart"}),
    "ladder, two channels": ("lookback", {"channels": 2}),
    "subband, three channels": ("coded", {"channels": 3, "frame_bytes": 64, "bitrate": 120_000}),
    "error bound": ("bounded", {}),
}


def run_of(kind, **segment):
    name, settings = KINDS[kind]
    plan = plan_of(name, **settings)
    return plan, frames_of(plan, designs.bursts(6001, channels=settings.get("channels", 1)), **segment)


def headless(frames):
    return [frame for frame in frames if frame[1] != Kind.HEADER]


def logged(folder, *parts):
    (path := folder / "LOG00012.TXT").write_bytes(b"".join(parts))
    return path


def assert_is_part(part, whole):
    assert part.gaps == []
    assert part.end_tick - part.first_tick >= 400
    inside = (part.first_tick <= whole.ticks) & (whole.ticks < part.end_tick)
    np.testing.assert_array_equal(part.ticks, whole.ticks[inside])
    np.testing.assert_allclose(part.values, whole.values[inside], atol=1e-9)


def test_the_crc_gives_away_the_design_id():
    chance = random.Random(0)
    for design_id in (0, 2**32 - 1, *(chance.getrandbits(32) for _ in range(50))):
        frame = encode_frame(Kind.DATA, chance.randbytes(chance.randrange(600)), design_id)
        assert find_design_id(frame[:-1]) == design_id


@pytest.mark.parametrize("padding", [b"", bytes(600_000), b"\xff" * 600_000, bytes(300) + b"\xff" * 512], ids=len)
@pytest.mark.parametrize("banner", [b"", BANNER, BANNER + b"\0"], ids=len)
def test_a_banner_and_padding_change_nothing(tmp_path, banner, padding):
    frames = frames_of(plan_of())
    path = logged(tmp_path, banner, *frames, padding)
    summary, expected = dualrate.info(path), dualrate.info(saved(tmp_path, frames))
    assert summary.pop("bytes") - expected.pop("bytes") == banner.count(0)
    assert summary == expected


def test_old_text_after_the_stream_is_named_and_is_no_damage(tmp_path):
    path = logged(tmp_path, *frames_of(plan_of("logger")), b"0.25,1.5\r\n" * 20_000)
    with pytest.warns(dualrate.DualrateWarning, match="ends with 200,000 bytes that hold no valid frame"):
        summary, recording = dualrate.info(path), read_recording(path)
    assert summary["damaged_bytes"] == 0
    np.testing.assert_array_equal(recording.values, CODES)


def test_damage_inside_the_stream_is_still_reported(tmp_path):
    frames = frames_of(plan_of())
    path = logged(tmp_path, BANNER, *frames[:5], b"noise\0", *frames[5:])
    first = len(b"".join([BANNER, *frames[:5]]))
    with pytest.warns(dualrate.DualrateWarning) as told:
        dualrate.info(path)
    assert f"5 bytes belong to no valid frame, the first at byte {first}" in str(told[-1].message)


@pytest.mark.parametrize("kind", KINDS)
def test_a_design_lends_its_header_to_a_piece(tmp_path, kind):
    plan, frames = run_of(kind, run_id=77)
    whole, rest = dualrate.read_capture(saved(tmp_path, frames)), headless(frames)
    path = logged(tmp_path, BANNER, *rest)
    np.testing.assert_array_equal(dualrate.read_capture(path, design=plan.design).estimate, whole.estimate)

    path = logged(tmp_path, rest[3][9:], *rest[4:-5])
    part = dualrate.read_capture(path, design=plan.design, estimator=None)
    assert_is_part(part, whole)
    assert part.description == whole.description
    summary = dualrate.info(path, design=plan.design)
    assert (summary["segments"], summary["lost_frames"], summary["damaged_bytes"]) == (1, 0, 0)
    assert summary["segment_list"][0]["cause"] == "unknown"

    with pytest.raises(dualrate.DualrateError, match=f"design {plan.design_id:08x}, but no header.*--design"):
        dualrate.read_capture(path)
    with pytest.raises(dualrate.DualrateError, match=f"are of design {plan.design_id:08x}, but the design has"):
        dualrate.read_capture(path, design=plan.design.replace(frame_age_s=0.03))


def test_a_wrong_design_is_an_error_even_beside_a_header(tmp_path):
    path = logged(tmp_path, *frames_of(plan_of()))
    assert dualrate.info(path, design=plan_of().design) == dualrate.info(path)
    with pytest.raises(dualrate.DualrateError, match="leave out --design"):
        dualrate.info(path, design=plan_of("logger").design)


def test_the_last_frames_alone_make_no_gap(tmp_path):
    plan = plan_of("lookback")
    for count in (1, 2):
        summary = dualrate.info(logged(tmp_path, *frames_of(plan)[-count:]), design=plan.design)
        assert (summary["gaps"], summary["lost_frames"]) == ([], 0)


def test_blocks_are_not_counted_from_a_start_tick_that_is_unknown(tmp_path):
    plan, frames = run_of("subband, three channels", start_tick=2**32 - 1001)
    with pytest.raises(dualrate.DualrateError, match="did not start at tick 0"):
        dualrate.read_capture(logged(tmp_path, *headless(frames)[4:]), design=plan.design)


@pytest.mark.parametrize("board", [None, "pico"])
def test_the_header_is_that_of_what_emit_built(tmp_path, board):
    design = designs.switched("nucleo_f401re", frame_age_s=0.02).replace(adc_pin=None, baud=None)
    dualrate.save_design(design, tmp_path / "design.toml")
    with warnings.catch_warnings(action="ignore"):
        plan = quantise(emit(design, tmp_path / "node", board=board))
    path = logged(tmp_path, *headless(frames_of(plan))[3:])
    for source in ("design.toml", "node", "node/design.toml"):
        capture = dualrate.read_capture(path, design=tmp_path / source, estimator=None)
        assert capture.description.board == plan.design.board
        np.testing.assert_array_equal(capture.codes, CODES[capture.ticks])


def test_every_command_takes_a_piece_and_its_design(tmp_path, command):
    plan = plan_of("logger")
    dualrate.save_design(plan.design, tmp_path / "d.toml")
    name = logged(tmp_path, *frames_of(plan)[6:]).name
    for words in ("info", "export -o out.csv", "reconstruct --estimator fill -o out.npy", "plot -o out.png"):
        refused, done = command(*words.split(), name), command(*words.split(), name, "--design", "d.toml")
        assert (refused.status, done.status) == (1, 0)
        assert "--design" in refused.err
        assert "--design d.toml" in done.err
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), CODES[1000:])
    np.testing.assert_array_equal(read_recording(tmp_path / name, design=tmp_path / "d.toml").values, CODES[1000:])
    with pytest.raises(dualrate.DualrateError, match="--design"):
        read_recording(tmp_path / name)


def test_other_files_are_not_taken_for_streams(tmp_path):
    stream = run_model(plan_of(), CODES)
    samples = np.frombuffer(stream[: len(stream) // 2 * 2], np.int16)
    soundfile.write(tmp_path / "sound.wav", samples, 8000)
    assert len(read_recording(tmp_path / "sound.wav").values) == len(samples)
    (tmp_path / "table").write_text("".join(f"{each}\n" for each in CODES), encoding="utf-16")
    np.testing.assert_array_equal(read_recording(tmp_path / "table", rate_hz=100).values, CODES)
    with pytest.raises(dualrate.DualrateError, match="gzip"):
        read_recording(logged(tmp_path, gzip.compress(stream, 0)))
    repeated = encode_frame(Kind.DATA, b"one frame proves nothing", 5) * 100
    for other in (zlib.compress(CODES.tobytes()), CODES.astype(np.int16).tobytes(), repeated, bytes(999), b"\xff" * 99):
        with pytest.raises(dualrate.DualrateError, match="is not a capture"):
            dualrate.info(logged(tmp_path, other))


@pytest.mark.parametrize("own_header", [True, False])
@pytest.mark.parametrize("kind", ["rice, version 2", "ladder, two channels", "subband, three channels"])
def test_a_log_that_lost_its_beginning_has_no_gap_and_no_damage(tmp_path, kind, own_header):
    """As a flash log that keeps the newest data: each run ends with a power cut."""
    _, first = run_of(kind, cause=0, run_tag=8, ended=False)
    _, second = run_of(kind, cause=0, run_tag=9, ended=False)
    whole, rest = dualrate.read_capture(saved(tmp_path, first), estimator=None), headless(first)
    path = saved(tmp_path, [*rest[5:9], header_and_rest(first)[0] * own_header, *rest[9:], b"\0", *second])
    summary = dualrate.info(path)
    assert [(each["cause"], each["joined"], each["older"]) for each in summary["segment_list"]] == [
        ("reset" if own_header else "unknown", True, False),
        ("reset", False, False),
    ]
    assert (summary["gaps"], summary["lost_frames"], summary["damaged_bytes"]) == ([], 0, 0)
    for segment in (1, 2):
        assert_is_part(dualrate.read_capture(path, segment=segment, estimator=None), whole)
    one_frame = saved(tmp_path, [rest[5], b"\0", *second])
    assert [each["frames"] for each in dualrate.info(one_frame)["segment_list"]] == [1, len(spans_of(second))]


def test_a_listener_with_the_design_needs_no_header_and_its_file_opens_alone(tmp_path):
    plan, frames = run_of("rice, version 2", run_tag=5)
    whole = dualrate.read_capture(saved(tmp_path, frames), estimator=None)

    def board():
        return MockBoard(tmp_path, plan, boot=headless(frames)[4:], describes=False)

    with board() as one_way, warnings.catch_warnings(action="ignore"):
        dualrate.capture(one_way.port, tmp_path / "heard.dr", join=True, design=plan.design)
    assert_is_part(dualrate.read_capture(tmp_path / "heard.dr", estimator=None), whole)
    with board() as one_way, warnings.catch_warnings(action="ignore"):
        pieces = list(dualrate.iter_port(one_way.port, join=True, design=plan.design))
    np.testing.assert_array_equal(np.concatenate([each.codes for each in pieces]), whole.codes[800:])
    with board() as one_way, pytest.raises(dualrate.DualrateError, match=r"are of design.*holds all that arrived"):
        dualrate.capture(one_way.port, tmp_path / "wrong.dr", join=True, design=plan_of().design)
    assert_is_part(dualrate.read_capture(tmp_path / "wrong.dr", estimator=None, design=plan.design), whole)
