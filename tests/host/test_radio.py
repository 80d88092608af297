"""Captures through a radio and a serial adapter: one-way, late, lossy, and at an unknown baud rate."""

import numpy as np
import pytest

import dualrate
from dualrate import DualrateError, DualrateWarning
from dualrate.link.boards import UART_BAUDS
from dualrate.link.connection import open_port
from dualrate.link.ports import Identity, Port
from support import designs
from support.radio import Line, Radio
from support.streams import frames_of, in_gaps, plan_of, saved

pytestmark = pytest.mark.filterwarnings("ignore::dualrate.DualrateWarning")

RATE_HZ = 100
CODES = designs.bursts(140 * RATE_HZ)
UART = {"link": "uart", "rate_hz": RATE_HZ, "frame_age_s": 1.0}
BUSY = {"bitrate": 1728, "band_levels": (), "header_interval_s": 30} | UART | {"rate_hz": 2 * RATE_HZ}
"""It fills nine tenths of 2400 baud, with a frame each second."""
KINDS = {
    "logger": ("logger", UART),
    "switched": ("switched", UART),
    "lookback": ("lookback", UART | {"strides": (4, 2, 1), "wavelet": "db2"}),
    "bit rate": ("coded", UART | {"bitrate": 800, "frame_bytes": 48, "header_interval_s": 10}),
    "error bound": ("bounded", UART | {"frame_bytes": 64, "header_interval_s": 10}),
}


def assert_no_wrong_value_and_no_hidden_gap(path, plan, folder):
    """Returns the capture."""
    whole = dualrate.read_capture(saved(folder, frames_of(plan, CODES), "whole.dr"), estimator=None)
    capture = dualrate.read_capture(path, estimator=None)
    assert dualrate.info(path)["segments"] == 1
    spanned = (capture.first_tick <= whole.ticks) & (whole.ticks < capture.end_tick)
    kept = spanned & ~in_gaps(capture.gaps, whole.ticks)
    np.testing.assert_array_equal(capture.ticks, whole.ticks[kept])
    np.testing.assert_allclose(capture.codes, whole.codes[kept], atol=1e-9)
    return capture


@pytest.mark.parametrize(("baud", "heard"), [(9600, b"\x55\x0f"), (19_200, b"\x66\x66\x80"), (115_200, bytes(7))])
def test_the_mock_garbles_bytes_as_a_uart_does(baud, heard):
    (line := Line(9600)).send(b"\x55\x0f", 1.0)
    assert line.receive(baud, 2.0) == heard


@pytest.mark.parametrize(
    ("baud", "conditions"),
    [(baud, {"loss": 0.1, "packet_bytes": 32}) for baud in UART_BAUDS]
    + [(baud, {"drops_framing_errors": True}) for baud in (2400, 9600, 115_200, 1_000_000)],
)
def test_every_baud_rate_of_a_one_way_link_is_found(monkeypatch, baud, conditions):
    radio = Radio(plan_of("coded", **BUSY), CODES, baud, **conditions).plug_in(monkeypatch)
    assert open_port("radio").baud == baud
    assert radio.now_s < 30 and 1200 not in radio.bauds


@pytest.mark.parametrize("baud", [2400, 230_400])
def test_frames_that_are_five_seconds_apart_are_enough(monkeypatch, baud):
    Radio(plan_of("logger", **UART | {"frame_age_s": 5.0}), CODES, baud).plug_in(monkeypatch)
    assert open_port("radio").baud == baud


def test_a_one_way_capture_needs_no_option_and_says_what_it_waits_for(monkeypatch, tmp_path):
    plan, lines = plan_of("coded", **BUSY), []
    monkeypatch.setattr("dualrate.capturing.to_file._STATUS_SPACING_S", 0)
    Radio(plan, CODES, 2400).plug_in(monkeypatch)
    with pytest.warns(DualrateWarning, match="did not confirm the restart"):
        summary = dualrate.capture("radio", tmp_path / "out.dr", status=lines.append)
    capture = assert_no_wrong_value_and_no_hidden_gap(tmp_path / "out.dr", plan, tmp_path)
    assert (capture.gaps, capture.end_tick, summary["damaged_bytes"]) == ([], len(CODES), 0)
    assert capture.first_tick < 15 * plan.design.rate_hz, "frames from before the first header are kept"
    for awaited in ("two whole frames on radio at 2400 baud", "the restart", "a header"):
        assert any(awaited in line for line in lines)


@pytest.mark.parametrize(("seconds", "options"), [(3, {}), (3, {"join": True, "baud": 4800}), (40, {"join": True})])
def test_seconds_count_from_where_a_stream_is_joined(monkeypatch, tmp_path, options, seconds):
    plan = plan_of("coded", **BUSY)
    radio = Radio(plan, CODES, 4800).plug_in(monkeypatch)
    dualrate.capture("radio", tmp_path / "out.dr", seconds=seconds, **options)
    capture = assert_no_wrong_value_and_no_hidden_gap(tmp_path / "out.dr", plan, tmp_path)
    assert (capture.end_tick - capture.first_tick, capture.gaps) == (seconds * plan.design.rate_hz, [])
    assert "baud" not in options or radio.bauds == [4800]


@pytest.mark.parametrize("packet_bytes", [None, 64], ids=["a frame a packet", "64 bytes"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_link_that_loses_a_tenth_of_its_packets_gives_only_right_values_and_gaps(
    monkeypatch, tmp_path, kind, packet_bytes
):
    plan = plan_of(KINDS[kind][0], **KINDS[kind][1])
    Radio(plan, CODES, 9600, latency_s=0.2, loss=0.1, packet_bytes=packet_bytes, lost_at_restart=1).plug_in(monkeypatch)
    dualrate.capture("radio", tmp_path / "out.dr", seconds=130)
    capture = assert_no_wrong_value_and_no_hidden_gap(tmp_path / "out.dr", plan, tmp_path)
    assert len(capture.gaps) > 3 and len(capture.ticks) > 1000


@pytest.mark.parametrize("latency_s", [0.1, 0.8])
def test_frames_that_are_lost_with_a_restarts_header_are_a_gap_and_it_is_not_sent_again(
    monkeypatch, tmp_path, latency_s
):
    plan = plan_of("logger", **UART | {"frame_age_s": 0.6})
    radio = Radio(plan, CODES, 115_200, latency_s=latency_s, lost_at_restart=2).plug_in(monkeypatch)
    dualrate.capture("radio", tmp_path / "out.dr", seconds=10, baud=115_200)
    capture = assert_no_wrong_value_and_no_hidden_gap(tmp_path / "out.dr", plan, tmp_path)
    assert (capture.first_tick, capture.gaps, radio.restarts) == (0, [(0, 60)], 1)


@pytest.mark.parametrize("latency_s", [0.5, 3.0])
def test_a_radio_with_latency_is_restarted(monkeypatch, tmp_path, latency_s):
    plan = plan_of("coded", **BUSY)
    Radio(plan, CODES, 9600, latency_s=latency_s).plug_in(monkeypatch)
    summary = dualrate.capture("radio", tmp_path / "out.dr", seconds=10)
    capture = assert_no_wrong_value_and_no_hidden_gap(tmp_path / "out.dr", plan, tmp_path)
    assert (capture.first_tick, capture.gaps, summary["segment_list"][0]["cause"]) == (0, [], "restart")


def test_a_restart_that_comes_after_the_wait_starts_a_segment(monkeypatch, tmp_path):
    Radio(plan_of("coded", **BUSY), CODES, 9600, latency_s=20).plug_in(monkeypatch)
    summary = dualrate.capture("radio", tmp_path / "out.dr", seconds=60)
    assert [(each["cause"], each["joined"]) for each in summary["segment_list"]] == [
        ("reset", True),
        ("restart", False),
    ]
    assert (summary["seconds"], summary["gaps"]) == (60, [])


def test_a_rate_that_is_not_a_usual_one_is_an_error_until_it_is_given(monkeypatch):
    plan = plan_of("coded", **BUSY)
    Radio(plan, np.tile(CODES, 2), 76_800).plug_in(monkeypatch)
    with pytest.raises(DualrateError, match="give its baud rate with --baud"):
        open_port("radio")
    assert open_port("radio", 76_800).baud == 76_800


def test_a_board_on_usb_gets_only_its_own_rates_and_the_plain_timeout(monkeypatch):
    radio = Radio(plan_of("coded", **BUSY), CODES, 9600).plug_in(monkeypatch)
    port = Port("radio", "Nucleo (ST-LINK)", "", "0483:374B", None)
    monkeypatch.setattr("dualrate.link.connection.identify", lambda device: Identity(port, []))
    with pytest.raises(DualrateError):
        open_port("radio")
    assert radio.bauds[:10] == [460_800, 115_200, 230_400, 921_600, 2_000_000] * 2
    assert radio.now_s == pytest.approx(10, abs=0.1)
