"""The Pico's image as a logger, in its emulator, and `dualrate download`."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import cbook

import dualrate
import dualrate_gen
from dualrate.format import commands
from dualrate.format.envelope import Kind
from dualrate.format.flash_log import JOURNAL_ADDRESS, LOG_ADDRESS, newest_record
from dualrate.format.frames import Data, End, Header, Status
from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate_gen.model import run_model
from dualrate_gen.resources import flash as flash_limits
from dualrate_hil import check, serve
from dualrate_hil.relay import Relay
from support import designs
from support.decoded import frames_of
from support.flash import CompiledLog, log_in, new_flash
from support.pico import Firmware

SCRIPTS = Path(sys.executable).parent
LED_PIN = 25
CODES = designs.bursts(8000, every=1000)


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    design = designs.switched("pico", link="flash", rate_hz=2000, budget=0.6)
    return Firmware.build(design, tmp_path_factory.mktemp("node"))


def logged(pico):
    return log_in(pico.flash_bytes())


def assert_starts_the_models(node, stream, codes, seconds):
    found = frames_of(stream, Data)
    assert found == frames_of(run_model(node.plan, codes), Data)[: len(found)]
    assert found[-1].end_tick >= (seconds - 2) * node.rate_hz


def log_twice(pico):
    for seconds in (4, 3):
        pico.play_for(seconds)
        pico.cycle_power()
    pico.plug(True)
    pico.wait_for_port()


def test_a_real_recording_is_logged_with_no_host_and_comes_back_as_the_models_samples(tmp_path):
    with cbook.get_sample_data("membrane.dat") as file:
        recording = dualrate_gen.Recording(np.fromfile(file, np.float32).astype(float), 2000)
    design = dualrate_gen.design(recording, link="flash", duration_s=3000, range=(-1, 1), compare=False).design
    dualrate_gen.emit(design, tmp_path / "node")
    dualrate_gen.simulate(design, recording, tmp_path / "model.dr")
    with serve(tmp_path / "node", recording, on="emulator") as server:
        command = [SCRIPTS / "dualrate", "download", server.port, "-o", tmp_path / "run.dr"]
        done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "in 1 segment" in done.stderr and "warning" not in done.stderr, done.stderr
    got, model = (dualrate.read_capture(tmp_path / name) for name in ("run.dr", "model.dr"))
    assert len(model.codes) - 2 * 2000 <= len(got.codes) < len(model.codes) and not got.gaps
    assert np.array_equal(got.codes, model.codes[: len(got.codes)])


def test_each_power_up_is_a_segment_and_only_erase_empties_the_log(node, tmp_path):
    with node.power_up(CODES, plugged=False, flash_fill=0x3C) as pico:
        log_twice(pico)
        with Relay(pico, len(CODES), False) as relay:
            first = dualrate.download(relay.port, tmp_path / "first.dr")
            assert check(node.folder, relay.port, seconds=0.2).passed
            with pytest.raises(DualrateError, match="already exists"):
                dualrate.download(relay.port, tmp_path / "first.dr", erase=True)
            dualrate.download(relay.port, tmp_path / "second.dr", erase=True)
            with pytest.raises(DualrateError, match="is empty"):
                dualrate.download(relay.port, tmp_path / "third.dr")
    assert (tmp_path / "first.dr").read_bytes() == (tmp_path / "second.dr").read_bytes()
    assert not (tmp_path / "third.dr").exists()
    assert (first["segments"], first["damaged_bytes"], first["gaps"]) == (2, 0, [])
    runs = (tmp_path / "first.dr").read_bytes().split(b"\0\0")[1:]
    for run, seconds in zip(runs, (4, 3), strict=True):
        assert_starts_the_models(node, run + b"\0", CODES, seconds)


def test_a_file_that_does_not_reach_the_disk_leaves_the_log(node, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    with node.power_up(CODES, plugged=False) as pico:
        log_twice(pico)
        before = logged(pico)
        with Relay(pico, len(CODES), False) as relay, pytest.raises(DualrateError, match="No space left"):
            monkeypatch.setattr("os.fsync", fail)
            dualrate.download(relay.port, tmp_path / "run.dr", erase=True)
        pico.run(0.1)
        assert logged(pico) == before and not list(tmp_path.iterdir())


@pytest.mark.parametrize("link", ["usb", "uart"])
def test_a_log_outlasts_an_upload_of_a_design_that_does_not_log(node, link, tmp_path):
    other = Firmware.build(designs.logger("pico", rate_hz=1000, link=link), tmp_path / "other")
    with node.power_up(CODES, plugged=False) as pico:
        log_twice(pico)
        before = logged(pico)
        pico.cycle_power(other.elf)
        pico.wait_for_port()
        pico.write(commands.for_flash(Kind.READ_FLASH, JOURNAL_ADDRESS, 256))  # An earlier download gave up here.
        with Relay(pico, len(CODES), False) as relay:
            assert dualrate.download(relay.port, tmp_path / "run.dr", erase=True)["segments"] == 2
        assert (tmp_path / "run.dr").read_bytes().endswith(before.stream) and not logged(pico).stream


def test_a_board_on_a_battery_ends_its_run_for_a_computer_and_starts_another_after_it(node):
    with node.power_up(CODES, plugged=False) as pico:
        pico.play_for(2.3)
        pico.plug(True)
        pico.run(2)
        (end,) = frames_of(stream := logged(pico).stream, End)
        assert 2.3 <= end.end_tick / node.rate_hz < 2.5
        assert frames_of(stream, Data) == frames_of(run_model(node.plan, CODES[: end.end_tick]), Data)
        pico.plug(False)
        pico.run(2)
        assert [header.run_tag for header in frames_of(logged(pico).stream, Header)] == [1, 2]


def test_a_cable_that_is_pulled_before_the_run_is_saved_starts_another_too(node):
    with node.power_up(CODES, plugged=False, flash_erase_s=0.4) as pico:
        pico.play_for(1.3)
        pico.plug(True)
        pico.plug(False)
        pico.run(4)
        assert [header.run_tag for header in frames_of(logged(pico).stream, Header)] == [1, 2]


def test_a_computer_that_answers_late_costs_a_full_log_none_of_its_oldest_data(tmp_path):
    design = designs.logger("pico", link="flash", when_full="overwrite", rate_hz=100)
    flash, old = new_flash(), b"old\0" * 500_000
    CompiledLog(design, tmp_path / "host").power_up(flash, old, np.arange(len(old)) / 10_000)
    # The reserve is left just large enough, so that the next run uses it up.
    record = newest_record(flash[JOURNAL_ADDRESS:LOG_ADDRESS].tobytes())
    CompiledLog(design, tmp_path / "again").power_up(flash, b"old\0" * (62 * (record.erased - record.next - 514)))
    with Firmware.build(design, tmp_path / "node").power_up(designs.full_scale_noise(2000), plugged=False) as pico:
        pico.write_flash(JOURNAL_ADDRESS, flash[JOURNAL_ADDRESS:].tobytes())
        pico.play_for(10)
        pico.plug(True)
        pico.run(55)
        assert logged(pico).stream.startswith(log_in(flash).stream)


def test_the_slowest_flash_delays_no_conversion_and_drops_no_frame(tmp_path):
    fast = Firmware.build(designs.logger("pico", link="flash", when_full="overwrite", rate_hz=4200), tmp_path)
    codes = designs.full_scale_noise(30_000)
    with fast.power_up(codes, plugged=False, flash_program_s=0.003, flash_erase_s=0.4) as pico:
        pico.play_for(7)
        times, stream = pico.conversion_times(), logged(pico).stream
    assert np.allclose(times * fast.rate_hz, np.arange(len(times)), atol=1e-3) and len(times) > 29_000
    assert_starts_the_models(fast, stream, codes, 7)
    status = frames_of(stream, Status)[-1]
    assert (status.dropped, status.missed) == (0, 0) and status.load_permille < 100


def test_a_full_log_stops_the_adc_and_the_led_blinks_evenly(node, tmp_path):
    flash = new_flash()
    nearly_full = bytes(flash_limits.log_bytes("stop") - 1500)
    CompiledLog(node.plan.design, tmp_path / "host").power_up(flash, nearly_full)
    with node.power_up(CODES, plugged=False) as pico:
        pico.write_flash(JOURNAL_ADDRESS, flash[JOURNAL_ADDRESS:].tobytes())
        pico.play_for(4)
        pico.edges(), pico.conversion_times()
        pico.run(3)
        blinks_s = np.diff([time_s for time_s, pin, _ in pico.edges() if pin == LED_PIN])
        assert len(blinks_s) >= 5 and np.allclose(blinks_s, 0.5, atol=0.05) and not len(pico.conversion_times())
        pico.plug(True)
        with Relay(pico, len(CODES), False) as relay, pytest.warns(DualrateWarning, match="the log is full"):
            assert dualrate.download(relay.port, tmp_path / "run.dr")["log_used_share"] == 1


@pytest.mark.parametrize(
    ("hardware", "complaint"),
    [({"flash_is_protected": True}, "read back wrong"), ({"flash_program_s": 0.004}, "allows 3 ms")],
)
def test_check_fails_a_flash_that_is_protected_or_too_slow(node, hardware, complaint):
    with node.running(CODES, **hardware) as pico, Relay(pico, len(CODES), False) as relay:
        (failure,) = (each for each in check(node.folder, relay.port, seconds=0.2).findings if each.failed)
    assert failure.topic == "flash" and complaint in failure.text


def test_a_board_with_no_log_is_told_so(tmp_path):
    dualrate_gen.emit(designs.logger(), tmp_path / "node")
    recording = dualrate_gen.Recording(CODES, 10_000)
    with serve(tmp_path / "node", recording) as server, pytest.raises(DualrateError, match="only a Pico"):
        dualrate.download(server.port, tmp_path / "run.dr", timeout_s=0.2)
    assert not (tmp_path / "run.dr").exists()


def test_with_no_emulator_a_design_that_logs_serves_its_stream(node, tmp_path):
    with serve(node.folder, dualrate_gen.Recording(CODES, 2000)) as server:
        dualrate.capture(server.port, tmp_path / "run.dr")
    assert frames_of((tmp_path / "run.dr").read_bytes(), Data) == frames_of(run_model(node.plan, CODES), Data)
