"""The emulator stops firmware that the chip would not run, and counts cycles as Arm does."""

import shutil

import pytest

from dualrate.support.errors import DualrateError
from dualrate_hil.cache import CACHE_VARIABLE
from dualrate_hil.emulators.rp2040 import FirmwareError, start
from dualrate_hil.virtual_board import Wiring
from support import platformio
from support.pico import MID_SCALE, Firmware

MISTAKES = {
    "boot2's CRC": ("boot2.S", "movs r1, #4", "movs r1, #2", "refuses boot2"),
    "no wait for a reset": ("chip.h", "(RESETS_RESET_DONE & blocks) != blocks", "false", "before its block had left"),
    "no wait for the crystal": ("clocks.c", "comes_on(&XOSC_STATUS, XOSC_STATUS_STABLE)", "true", "before the crystal"),
    "a wrong USB clock": ("clocks.c", "100u, 5u, 5u", "100u, 5u, 4u", "clocked at 60000000 Hz"),
    "a pull-down on the input": ("board.c", "= PADS_BANK0_GPIO_OD;", "= PADS_BANK0_GPIO_PDE;", "a pull"),
    "an unaligned word": ("usb.h", "DATA_IN_BUFFER 0x200u", "DATA_IN_BUFFER 0x202u", "unaligned"),
    "AVAILABLE too soon": ("usb.h", ".rept 6", ".rept 1", "12 cycles"),
    "a stuck data toggle": ("usb_data.c", "usb_rx.pid ^= BUFFER_DATA1;", "", "DATA0, and the host at DATA1"),
}


@pytest.fixture(scope="module")
def copy(switcher, tmp_path_factory):
    folder = shutil.copytree(switcher.folder, tmp_path_factory.mktemp("copy") / "node")
    return Firmware(folder, switcher.plan, folder / switcher.elf.relative_to(switcher.folder))


@pytest.mark.parametrize(("name", "right", "wrong", "complaint"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_in_the_port_is_caught(copy, name, right, wrong, complaint):
    path = copy.folder / "src" / name
    source = path.read_text(encoding="utf-8")
    assert right in source
    try:
        path.write_text(source.replace(right, wrong), encoding="utf-8")
        platformio.build(copy.folder)
    finally:
        path.write_text(source, encoding="utf-8")
    with pytest.raises(FirmwareError, match=complaint), copy.running() as pico:
        pico.write(bytes(200))
        pico.run(0.01)


def test_cycles_follow_arms_table_and_drive_the_clock(switcher, tmp_path):
    """A loop in place of the firmware's main loop: push 3, ldr 2, muls 1, str 2, bl 3, bx 2, pop 5, bl 3, b 2."""
    folder = shutil.copytree(switcher.folder, tmp_path / "node")
    (folder / "src" / "main.c").write_text(
        '#include "port.h"\ndr_engine engine;\nint main(void)\n{\n    board_start();\n    __asm__ volatile('
        '".syntax unified\\n1: bl 2f\\nb 1b\\n2: push {r4, lr}\\nldr r4, [sp]\\nmuls r0, r0\\nstr r4, [sp]\\n"'
        '"bl 3f\\npop {r4, pc}\\n3: bx lr");\n}\n',
        encoding="utf-8",
    )
    with Firmware(folder, switcher.plan, platformio.build(folder)).running() as pico:
        pico.run(0.001)
        pico.profile()
        pico.run(0.01)
        profile = pico.profile()
    assert profile.cycles["main"] / profile.instructions["main"] == pytest.approx(23 / 9, rel=1e-4)
    assert profile.cycles["main"] == pytest.approx(0.01 * 125e6, rel=1e-4)


def test_a_missing_node_is_named(switcher, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(DualrateError, match=r"install Node\.js"):
        start(Wiring("pico", switcher.elf, ("GP26",), MID_SCALE, 1000.0))


def test_a_failed_download_gives_the_command_to_run_and_leaves_nothing_behind(switcher, monkeypatch, tmp_path):
    tools, cache = tmp_path / "bin", tmp_path / "cache"
    tools.mkdir()
    (tools / "node").symlink_to(shutil.which("node"))
    (tools / "npm").write_text("#!/bin/sh\necho 'npm error network' >&2\nexit 1\n", encoding="utf-8")
    (tools / "npm").chmod(0o755)
    monkeypatch.setenv("PATH", str(tools))
    monkeypatch.setenv(CACHE_VARIABLE, str(cache))
    with pytest.raises(DualrateError, match=r"npm error network.*npm install --prefix .* rp2040js@1\.4\.3"):
        start(Wiring("pico", switcher.elf, ("GP26",), MID_SCALE, 1000.0))
    assert not list(cache.iterdir())
