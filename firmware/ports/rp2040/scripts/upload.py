"""Puts firmware on a Pico, through its boot loader's drive: `upload.py FIRMWARE.bin [SERIAL_PORT_OR_DRIVE]`.

`pio run -t upload` runs this with PlatformIO's own Python, which has pyserial. It needs no driver and no udev rule.
"""

from __future__ import annotations

import errno
import os
import re
import shutil
import string
import struct
import subprocess
import sys
import time
import zlib
from contextlib import suppress
from pathlib import Path

import serial
from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

FLASH_START = 0x1000_0000
PAGE_BYTES = 256
UF2_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)
UF2_HAS_FAMILY = 0x2000
UF2_PAYLOAD_BYTES = 476
RP2040_FAMILY = 0xE48BFF56

# Each is both the label of a boot loader's drive and the board id in its INFO_UF2.TXT.
DRIVE_LABEL = "RPI-RP2"
PICO_2_LABEL = "RP2350"

RASPBERRY_PI_VENDOR = 0x2E8A
# Every RP2040 gadget that is built on the Pico SDK has our USB id, so only the product string says whose it is.
PRODUCT_ID = 0x000A
PRODUCT = "dualrate"
PICO_2_PRODUCT_ID = 0x0009
BOOT_LOADER_BAUD = 1200
HARMLESS_BAUD = 115_200

# The `describe` command, which every release of the firmware answers with a header frame.
DESCRIBE = bytes.fromhex("00 07 20 01 cb 06 5a a3 00")
# The command to read the first page of flash. A board that streams on its UART answers only this one over USB.
READ_PAGE = bytes.fromhex("00 03 30 01 01 01 01 02 01 01 01 05 68 99 be 24 00")
# A header, and a page of flash.
ANSWER_KINDS = (b"\x01", b"\x10")
CRC_BYTES = 4
MAX_ANSWER_BYTES = 1024

CONFIG = Path(__file__).resolve().parents[1] / "src" / "config.h"

LINUX_MOUNTS = Path("/proc/mounts")
LINUX_DEVICE = Path("/dev/disk/by-label", DRIVE_LABEL)
LINUX_PICO_2_DEVICE = Path("/dev/disk/by-label", PICO_2_LABEL)
MACOS_VOLUMES = Path("/Volumes")
DRIVE_WAIT_S = 15.0
PORT_WAIT_S = 5.0
# The answer queues behind the board's buffer, which USB empties in a fraction of this.
ANSWER_WAIT_S = 2.0
POLL_S = 0.2

HOLD_BOOTSEL = "hold the BOOTSEL button while you plug the Pico in, then upload again"


class UploadError(Exception):
    """The message names the cause and the remedy."""


def pico_2_error(place: object) -> UploadError:
    return UploadError(
        f"{place} is a Pico 2 or another RP2350 board, which is not supported; use a Pico or a Pico W (RP2040)"
    )


def to_uf2(image: bytes) -> bytes:
    offsets = range(0, len(image), PAGE_BYTES)
    blocks = []
    for number, offset in enumerate(offsets):
        fields = (UF2_HAS_FAMILY, FLASH_START + offset, PAGE_BYTES, number, len(offsets), RP2040_FAMILY)
        payload = image[offset : offset + PAGE_BYTES].ljust(UF2_PAYLOAD_BYTES, b"\0")
        blocks.append(struct.pack("<8I", *UF2_MAGIC[:2], *fields) + payload + struct.pack("<I", UF2_MAGIC[2]))
    return b"".join(blocks)


def is_boot_drive(folder: Path, label: str = DRIVE_LABEL) -> bool:
    try:
        return f"Board-ID: {label}".encode() in (folder / "INFO_UF2.TXT").read_bytes()
    except OSError:
        return False


def mounted_folders() -> list[Path]:
    if sys.platform == "win32":
        return [Path(f"{letter}:\\") for letter in string.ascii_uppercase[2:]]
    if sys.platform == "darwin":
        return sorted(folder for label in (DRIVE_LABEL, PICO_2_LABEL) for folder in MACOS_VOLUMES.glob(f"{label}*"))
    mounts = [line.split() for line in LINUX_MOUNTS.read_bytes().splitlines()] if LINUX_MOUNTS.exists() else []
    return [Path(os.fsdecode(mount[1].replace(rb"\040", b" "))) for mount in mounts if mount[2] in (b"vfat", b"msdos")]


def boot_drives() -> list[Path]:
    return [folder for folder in mounted_folders() if is_boot_drive(folder)]


def pico_2_drives() -> list[Path]:
    """The boot drives of any Pico 2, mounted or not."""
    mounted = [folder for folder in mounted_folders() if is_boot_drive(folder, PICO_2_LABEL)]
    return mounted + ([LINUX_PICO_2_DEVICE] if LINUX_PICO_2_DEVICE.exists() else [])


def raspberry_pi_ports() -> list[ListPortInfo]:
    return [port for port in comports() if port.vid == RASPBERRY_PI_VENDOR]


def may_be_ours(port: ListPortInfo) -> bool:
    """Whether the port may be a dualrate board. On Windows, pyserial gives no product string to tell by."""
    return port.pid == PRODUCT_ID and (port.product is None or port.product.startswith(PRODUCT))


def is_answer(encoded: bytes) -> bool:
    """Whether the bytes between two zeros are a COBS-encoded frame of ANSWER_KINDS, with the right CRC."""
    frame = b""
    while encoded:
        code = encoded[0]
        frame, encoded = frame + encoded[1:code], encoded[code:]
        frame += b"\0" if encoded and code < 0xFF else b""
    content, crc = frame[:-CRC_BYTES], frame[-CRC_BYTES:]
    return content.startswith(ANSWER_KINDS) and zlib.crc32(content) == int.from_bytes(crc, "little")


def refuse_if_unopened(port: str, error: Exception) -> None:
    if getattr(error, "errno", None) == errno.EACCES:
        raise UploadError(f"you may not open {port}; join its group (often dialout), or {HOLD_BOOTSEL}") from error
    if "could not open port" in str(error):
        raise UploadError(f"{error}; close any program that uses it, or {HOLD_BOOTSEL}") from error


def answers_as_ours(port: str) -> bool:
    deadline, tail = time.monotonic() + ANSWER_WAIT_S, b""
    try:
        with serial.Serial(port, HARMLESS_BAUD, timeout=POLL_S, write_timeout=ANSWER_WAIT_S) as line:
            line.write(DESCRIBE + READ_PAGE)
            while time.monotonic() < deadline:
                *frames, tail = (tail[-MAX_ANSWER_BYTES:] + line.read(4096)).split(b"\0")
                if any(is_answer(frame) for frame in frames if frame[1:2] in ANSWER_KINDS):
                    return True
    except OSError as error:
        refuse_if_unopened(port, error)
    return False


def only_one(found: list[str]) -> str:
    if len(found) > 1:
        raise UploadError(f"found several Picos ({', '.join(found)}); choose one with --upload-port")
    return found[0]


def find_our_port() -> str:
    """The port of the one board that says that it runs dualrate."""
    ports = raspberry_pi_ports()
    ours = [port.device for port in ports if may_be_ours(port) and (port.product or answers_as_ours(port.device))]
    if ours:
        return only_one(ours)
    if others := [port.device for port in ports if port.pid != PICO_2_PRODUCT_ID]:
        raise UploadError(
            f"found no board that says that it runs dualrate, and left {', '.join(others)} alone; to overwrite "
            f"a Pico's other firmware, name its port (--upload-port {others[0]}), or {HOLD_BOOTSEL}"
        )
    if ports:
        raise pico_2_error(ports[0].device)
    raise UploadError(f"found no Pico; check that the cable carries data, and {HOLD_BOOTSEL}")


def ask_to_mount() -> None:
    """A Linux with no desktop mounts nothing by itself, but may let its user do so."""
    udisksctl = shutil.which("udisksctl")
    if udisksctl and LINUX_DEVICE.exists():
        command = [udisksctl, "mount", "--no-user-interaction", "--block-device", str(LINUX_DEVICE)]
        subprocess.run(command, capture_output=True, check=False)


def wait_for_drive(known: list[Path]) -> Path:
    deadline = time.monotonic() + DRIVE_WAIT_S
    while time.monotonic() < deadline:
        for drive in boot_drives():
            if drive not in known:
                return drive
        for drive in pico_2_drives():
            if drive not in known:
                raise pico_2_error(drive)
        ask_to_mount()
        time.sleep(POLL_S)
    if LINUX_DEVICE.exists():
        raise UploadError(f"the Pico's drive is not mounted; mount {LINUX_DEVICE}, then upload again")
    raise UploadError(f"the drive {DRIVE_LABEL} did not appear; {HOLD_BOOTSEL}")


def reboot_to_drive(port: str) -> Path:
    for listed in raspberry_pi_ports():
        if listed.pid == PICO_2_PRODUCT_ID and listed.device in (port, port.upper(), os.path.realpath(port)):
            raise pico_2_error(port)
    known = boot_drives() + pico_2_drives()
    print(f"Asking the Pico on {port} to enter its boot loader")
    try:
        with serial.Serial(port, BOOT_LOADER_BAUD) as line:
            line.dtr = False  # The Arduino cores wait for this too.
    except Exception as error:
        # The board may leave the bus before the port is fully open, and what pyserial raises then need not be
        # an OSError. Only a port that did not open at all says that the board heard nothing.
        refuse_if_unopened(port, error)
    return wait_for_drive(known)


def choose_drive(named: str) -> Path:
    if named and Path(named).is_dir():
        if is_boot_drive(Path(named), PICO_2_LABEL):
            raise pico_2_error(named)
        if not is_boot_drive(Path(named)):
            raise UploadError(f"{named} is not the drive of a Pico's boot loader; {HOLD_BOOTSEL}")
        return Path(named)
    if named:
        return reboot_to_drive(named)

    # A board that is already in its boot loader takes priority.
    if drives := boot_drives():
        return Path(only_one([str(drive) for drive in drives]))
    if LINUX_DEVICE.exists():
        return wait_for_drive(pico_2_drives())
    if drives := pico_2_drives():
        raise pico_2_error(drives[0])
    return reboot_to_drive(find_our_port())


def copy(uf2: bytes, drive: Path) -> None:
    try:
        file = (drive / "firmware.uf2").open("wb")
        file.write(uf2)
        file.flush()
    except OSError as error:
        raise UploadError(f"cannot write to {drive}: {error.strerror}; check that you may, and upload again") from error
    # The Pico restarts when it has the last block, so the drive may be gone before the file is closed.
    with suppress(OSError), file:
        os.fsync(file.fileno())


def wait_for_port(known: list[str]) -> str | None:
    """The Pico takes a second or so to restart, and a capture that began sooner would not find it."""
    deadline = time.monotonic() + PORT_WAIT_S
    while time.monotonic() < deadline:
        time.sleep(POLL_S)
        for port in raspberry_pi_ports():
            if may_be_ours(port) and port.device not in known:
                return str(port.device)
    return None


def main(firmware: str, named: str = "") -> int:
    try:
        uf2 = to_uf2(Path(firmware).read_bytes())
        streams_on_uart = re.search(rb"#define LINK_UART +1", CONFIG.read_bytes()) is not None
        # On Windows, the backslash of E:\ turns the command's closing quote into part of the name.
        drive = choose_drive(named.rstrip('"'))
        known = [port.device for port in raspberry_pi_ports()]
        copy(uf2, drive)
    except (OSError, UploadError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(f"Copied the firmware to {drive}")
    port = wait_for_port(known)
    if port and streams_on_uart:
        print("The Pico is running. Next: dualrate capture PORT -o run.dr, with your radio or serial adapter's PORT")
    elif port:
        print(f"The Pico is running. Next: dualrate capture {port} -o run.dr")
    else:
        print("warning: no serial port has appeared yet; try `dualrate ports`, and see README.md", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
