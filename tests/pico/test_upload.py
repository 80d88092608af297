"""The project's upload step, on mock drives and a mock serial port."""

import errno
import importlib.util
import io
import os
import shutil
import struct
import termios
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import pytest
import serial

from dualrate.format import commands
from dualrate.format.envelope import Kind
from support import designs, platformio
from support.pico import Firmware

INFO = "UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: RPI-RP2\n"
PICO_2_INFO = "UF2 Bootloader v1.0\nModel: Raspberry Pi RP2350\nBoard-ID: RP2350\n"
IMAGE = bytes(range(256)) * 3 + b"tail"


def make_drive(folder, info=INFO):
    folder.mkdir()
    (folder / "INFO_UF2.TXT").write_text(info, encoding="utf-8")
    return folder


def listed(device, product="dualrate", pid=0x000A):
    """A port as pyserial lists it. On Windows its product is None."""
    return SimpleNamespace(device=device, vid=0x2E8A, pid=pid, product=product)


def flashed(drive):
    """The bytes that the boot loader would write from the start of flash."""
    blocks = list(struct.iter_unpack("<8I476sI", (drive / "firmware.uf2").read_bytes()))
    for number, (*fields, _, end) in enumerate(blocks):
        address = 0x1000_0000 + 256 * number
        assert [*fields, end] == [
            0x0A324655,
            0x9E5D5157,
            0x2000,
            address,
            256,
            number,
            len(blocks),
            0xE48BFF56,
            0xAB16F30,
        ]
    return b"".join(block[8][:256] for block in blocks)


@pytest.fixture
def firmware(request, tmp_path):
    """For USB, unless the test names another link."""
    if not hasattr(request, "param"):
        return request.getfixturevalue("switcher")
    return Firmware.build(designs.logger("pico", rate_hz=1000, link=request.param), tmp_path / "node")


@pytest.fixture
def computer(firmware, tmp_path, monkeypatch):
    """The upload script on a Linux whose drives and serial ports are ours."""
    specification = importlib.util.spec_from_file_location("upload", firmware.folder / "scripts" / "upload.py")
    script = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(script)
    ports, mounts, image = [], tmp_path / "mounts", tmp_path / "firmware.bin"
    mounts.write_text("proc /proc proc rw 0 0\n", encoding="utf-8")
    image.write_bytes(IMAGE)
    script.sys = SimpleNamespace(platform="linux", stderr=script.sys.stderr)
    script.LINUX_MOUNTS, script.LINUX_DEVICE, script.MACOS_VOLUMES = mounts, tmp_path / "device", tmp_path
    script.LINUX_PICO_2_DEVICE = tmp_path / "pico 2 device"
    script.DRIVE_WAIT_S, script.POLL_S, script.comports = 0.3, 0.01, lambda: ports
    script.PORT_WAIT_S = script.ANSWER_WAIT_S = 0.05
    script.shutil = SimpleNamespace(which=lambda name: None)
    errors = []
    monkeypatch.setattr(script, "print", lambda text, **_: errors.append(text), raising=False)

    def mount(name, info=INFO):
        drive = make_drive(tmp_path / name, info)
        with mounts.open("a", encoding="utf-8") as table:
            table.write("/dev/sdb1 {} vfat rw 0 0\n".format(str(drive).replace(" ", r"\040")))
        return drive

    def upload(named=""):
        return script.main(str(image), str(named)), errors[-1]

    return SimpleNamespace(script=script, ports=ports, mount=mount, upload=upload)


@pytest.fixture
def terminal():
    ends = os.openpty()
    yield SimpleNamespace(device=os.ttyname(ends[1]), vid=0x2E8A, pid=0x000A, product="dualrate", descriptor=ends[1])
    for end in ends:
        os.close(end)


@pytest.fixture
def lines(computer, monkeypatch):
    """Mock serial ports. Each answers through its entry in `devices`, and shows `drive` when opened at 1200 baud."""
    state = SimpleNamespace(devices={}, opened=[], drive=("RPI-RP2",))

    def open_line(device, baud, **_):
        state.opened.append((device, baud))
        if baud == 1200:
            state.mounted = computer.mount(*state.drive)
        return state.devices.get(device) or mock_line()

    monkeypatch.setattr(serial, "Serial", open_line)
    return state


def mock_line(read=lambda size: b"", write=None):
    line = MagicMock(read=read, write=write or Mock())
    line.__enter__.return_value = line
    return line


@pytest.mark.parametrize("gadget", [listed("ttyACM0", "Pico"), listed("ttyACM0", "RaspberryPi Pico", 0x00C0)])
def test_a_gadget_with_other_firmware_is_rebooted_only_when_it_is_named(computer, lines, gadget):
    computer.ports.append(gadget)
    status, message = computer.upload()
    assert status == 1 and "--upload-port ttyACM0" in message and not lines.opened
    assert computer.upload("ttyACM0")[0] == 0
    assert flashed(lines.mounted).startswith(IMAGE)


def test_our_board_is_picked_from_among_other_gadgets(computer, lines):
    computer.ports += [listed("ttyACM0", "Pico"), listed("ttyACM1"), listed("ttyACM2", "Pico", 0x0009)]
    assert computer.upload()[0] == 0
    assert lines.opened == [("ttyACM1", 1200)]


def test_where_ports_have_no_product_string_the_firmware_itself_is_asked(computer, lines, switcher):
    computer.ports.append(listed("COM4", None))
    computer.script.ANSWER_WAIT_S = 30
    with switcher.running() as pico:
        pico.run(0.05)  # The header of its start has gone by.
        lines.devices["COM4"] = mock_line(lambda size: pico.run(0.001), pico.write)
        assert computer.upload()[0] == 0
    assert lines.opened[-1] == ("COM4", 1200)


@pytest.mark.parametrize("firmware", ["uart"], indirect=True)
def test_a_pico_that_streams_on_its_uart_is_recognised_and_its_usb_port_is_not_offered(computer, lines, firmware):
    computer.script.comports = Mock(side_effect=[[listed("COM4", None)]] * 2 + [[], [listed("COM4", None)]])
    computer.script.ANSWER_WAIT_S = computer.script.PORT_WAIT_S = 30
    with firmware.running() as pico:

        def read(size):
            assert pico.time_s < 2, "the board did not answer"
            return pico.run(0.01)

        lines.devices["COM4"] = mock_line(read, pico.write)
        status, message = computer.upload()
    assert status == 0 and lines.opened[-1] == ("COM4", 1200)
    assert "radio or serial adapter" in message and "COM4" not in message


def test_a_board_of_the_first_release_is_recognised_by_its_answer(computer, lines):
    stream = io.BytesIO((Path(__file__).parents[1] / "release/data/version_1/switched.bin").read_bytes())
    computer.ports.append(listed("COM4", None))
    computer.script.ANSWER_WAIT_S = 30
    lines.devices["COM4"] = line = mock_line(lambda size: stream.read(7))
    assert computer.upload()[0] == 0
    line.write.assert_called_once_with(commands.describe() + commands.for_flash(Kind.READ_FLASH, 0, 1))


@pytest.mark.parametrize("answer", [b"", b"ok\r\n", commands.describe(), b"\0\x09\x01\x01no crc\0", bytes(9)])
def test_a_nameless_port_that_sends_no_header_is_not_rebooted(computer, lines, answer):
    computer.ports.append(listed("COM4", None))
    lines.devices["COM4"] = mock_line(lambda size: answer)
    status, message = computer.upload()
    assert status == 1 and "--upload-port COM4" in message
    assert ("COM4", 1200) not in lines.opened


def test_a_nameless_port_that_is_busy_may_be_ours_so_no_other_is_picked(computer, monkeypatch):
    computer.ports += [listed("COM4", None), listed("COM5")]
    monkeypatch.setattr(serial, "Serial", Mock(side_effect=serial.SerialException("could not open port 'COM4'")))
    status, message = computer.upload()
    assert status == 1 and "COM4" in message and "close any program" in message
    serial.Serial.assert_called_once()


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_pico_2_in_bootsel_is_refused_and_no_other_board_takes_its_place(computer, lines, platform):
    computer.script.sys.platform = platform
    computer.ports.append(listed("ttyACM0"))
    drive = computer.mount("RP2350", PICO_2_INFO)
    for status, message in (computer.upload(), computer.upload(drive)):
        assert status == 1 and "is a Pico 2" in message and "not supported" in message
    assert not lines.opened and not (drive / "firmware.uf2").exists()


def test_a_pico_2_that_runs_or_is_not_mounted_is_refused(computer, lines):
    computer.ports.append(listed("ttyACM0", "Pico", 0x0009))
    refusals = [computer.upload(), computer.upload("ttyACM0")]
    computer.ports.clear()
    computer.script.LINUX_PICO_2_DEVICE.touch()
    for status, message in (*refusals, computer.upload()):
        assert status == 1 and "is a Pico 2" in message
    assert not lines.opened


def test_a_named_port_that_turns_out_to_be_a_pico_2_is_not_written_to(computer, lines):
    lines.drive = ("RP2350", PICO_2_INFO)
    status, message = computer.upload("ttyACM0")
    assert status == 1 and "is a Pico 2" in message
    assert not (lines.mounted / "firmware.uf2").exists()


def test_pio_run_uploads_the_image_to_a_new_pico(switcher, tmp_path):
    drive = make_drive(tmp_path / "my RPI-RP2")
    result = platformio.pio_run(switcher.folder, "-t", "upload", "--upload-port", str(drive))
    assert result.returncode == 0, result.stdout
    assert flashed(drive).rstrip(b"\0") == switcher.elf.with_suffix(".bin").read_bytes().rstrip(b"\0")
    assert (drive / "firmware.uf2").read_bytes() == switcher.elf.with_suffix(".uf2").read_bytes()


def test_pio_run_fails_rather_than_write_to_another_drive(switcher, tmp_path):
    result = platformio.pio_run(switcher.folder, "-t", "upload", "--upload-port", str(tmp_path))
    assert result.returncode != 0 and "is not the drive of a Pico" in result.stdout
    assert not list(tmp_path.iterdir())


def test_pio_run_with_no_port_hands_the_script_the_image_and_no_name(switcher, tmp_path):
    folder = shutil.copytree(switcher.folder, tmp_path / "my node")
    echo = "import os, sys\nprint('image', os.path.isfile(sys.argv[1]), 'name', repr(''.join(sys.argv[2:])))\n"
    (folder / "scripts" / "upload.py").write_text(echo, encoding="utf-8")
    assert "image True name ''" in platformio.pio_run(folder, "-t", "upload").stdout


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_pico_in_bootsel_is_found(computer, platform):
    computer.script.sys.platform = platform
    drive = computer.mount("RPI-RP2 1")
    assert computer.upload()[0] == 0
    assert flashed(drive) == IMAGE.ljust(1024, b"\0")


def test_a_running_pico_is_opened_at_1200_baud_and_its_drive_awaited(computer, terminal):
    def reboot():
        deadline = time.monotonic() + 30
        while termios.tcgetattr(terminal.descriptor)[4] != termios.B1200:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        drives.append(computer.mount("RPI-RP2"))

    drives, board = [], threading.Thread(target=reboot)
    computer.ports += [SimpleNamespace(device="a modem", vid=0x1234, pid=0x000A), terminal]
    computer.script.DRIVE_WAIT_S = 30
    board.start()
    assert computer.upload()[0] == 0
    board.join()
    assert flashed(drives[0]).startswith(IMAGE)


def test_a_pico_that_leaves_the_bus_while_its_port_is_being_opened_is_flashed(computer, terminal, monkeypatch):
    def leave(*_):
        drives.append(computer.mount("RPI-RP2"))
        raise termios.error(errno.EIO, "Input/output error")

    drives = []
    monkeypatch.setattr(termios, "tcflush", leave)
    assert computer.upload(terminal.device)[0] == 0
    assert flashed(drives[0]).startswith(IMAGE)


def test_dtr_is_dropped_for_the_firmware_that_waits_for_that(computer, monkeypatch):
    port = MagicMock(dtr=True)
    port.__enter__.return_value = port
    monkeypatch.setattr(serial, "Serial", Mock(return_value=port))
    computer.upload("COM3")
    assert port.dtr is False


def test_a_port_that_the_user_may_not_open_names_the_group(computer, monkeypatch):
    denied = serial.SerialException(errno.EACCES, "could not open port ttyACM0: Permission denied")
    monkeypatch.setattr(serial, "Serial", Mock(side_effect=denied))
    status, message = computer.upload("ttyACM0")
    assert status == 1 and "dialout" in message


def test_a_drive_named_with_a_final_backslash_is_found(computer):
    """Windows reads a backslash before the command's closing quote as a quote."""
    drive = computer.mount("RPI-RP2")
    assert computer.upload(f'{drive}"')[0] == 0
    assert flashed(drive).startswith(IMAGE)


def test_the_upload_ends_when_the_new_port_is_there_and_says_if_it_never_is(computer):
    other, ours, gadget = listed("ttyACM0"), listed("ttyACM1"), listed("ttyACM2", "Pico")
    drive = computer.mount("RPI-RP2")
    computer.ports.append(other)
    status, message = computer.upload(drive)
    assert status == 0 and "no serial port has appeared" in message
    computer.script.PORT_WAIT_S, computer.script.comports = (
        30,
        Mock(side_effect=[[other]] * 5 + [[other, gadget, ours]]),
    )
    status, message = computer.upload(drive)
    assert status == 0 and "dualrate capture ttyACM1" in message


def test_a_named_port_never_flashes_another_pico_that_waits_in_bootsel(computer, terminal):
    other = computer.mount("RPI-RP2")
    status, message = computer.upload(terminal.device)
    assert status == 1 and "did not appear" in message and "BOOTSEL" in message
    assert not (other / "firmware.uf2").exists()


def test_each_failure_names_its_way_out(computer, tmp_path):
    def failure(named=""):
        status, message = computer.upload(named)
        assert status == 1
        return message

    assert "found no Pico" in failure()
    assert "close any program" in failure(tmp_path / "ttyACM9")
    computer.script.LINUX_DEVICE.touch()
    assert "not mounted" in failure()
    first, second = computer.mount("RPI-RP2"), computer.mount("RPI-RP21")
    assert "--upload-port" in failure() and str(second) in failure()
    (first / "firmware.uf2").mkdir()
    assert "cannot write" in failure(first)
