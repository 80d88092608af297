"""The serial ports of this machine, and which of them are boards."""

import os
import re
import time
from dataclasses import dataclass

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from dualrate.link.boards import links
from dualrate.support.errors import DualrateError

_LIST_ATTEMPTS = 3
_LIST_RETRY_S = 0.05


@dataclass(frozen=True)
class Port:
    device: str
    board: str | None
    """What kind of board its USB id shows. An ST-LINK looks the same whatever firmware its chip runs."""
    product: str
    usb_id: str | None
    serial_number: str | None


@dataclass(frozen=True)
class Identity:
    """What tells a port from the others, whatever name it gets when it is plugged in again."""

    port: Port
    siblings: list[str]
    """The ports with its serial number, itself included. Some ST-LINKs have two."""

    def find_again(self) -> str:
        """A USB board may come back under another name, and another device may take its old one."""
        same = _with_serial_number(list_ports(), self.port.serial_number)
        if not same:
            raise DualrateError(f"no port has its serial number, {self.port.serial_number}; check the cable")
        if len(same) == len(self.siblings):
            return same[self.siblings.index(self.port.device)]
        return self.port.device if self.port.device in same else same[0]


def list_ports() -> list[Port]:
    """The boards come first. No port is opened."""
    ports = [
        Port(
            found.device,
            _board(found.vid, found.pid, found.product),
            found.product or ("" if found.description == "n/a" else found.description),
            None if found.vid is None else f"{found.vid:04X}:{found.pid:04X}",
            found.serial_number,
        )
        for found in _comports()
    ]
    return sorted(ports, key=lambda port: (port.board is None, len(port.device), port.device))


def only_board() -> str:
    ports = list_ports()
    boards = [port.device for port in ports if port.board]
    if not boards:
        # A search writes to the port, so a device that may be anything is not opened unasked.
        others = ", ".join(port.device for port in ports if port.usb_id)
        raise DualrateError(
            "found no board; plug one in with a cable that carries data and upload its firmware, or name the port "
            "(`dualrate ports` lists them, and `dualrate-hil serve` prints its own)"
            + (f"; a radio or a serial adapter must be named, and may be {others}" if others else "")
        )
    if len(boards) > 1:
        raise DualrateError(f"found {len(boards)} boards; name one of these ports: {', '.join(boards)}")
    return boards[0]


def identify(device: str) -> Identity | None:
    """None if the port is not listed."""
    ports, names = list_ports(), (_listed_name(device), _listed_name(os.path.realpath(device)))
    port = next((port for port in ports if port.device in names), None)
    return Identity(port, _with_serial_number(ports, port.serial_number)) if port else None


def _listed_name(device: str) -> str:
    """Windows takes `com3` and `\\\\.\\COM3` for COM3. macOS has a `tty.` twin for each `cu.` port that it lists."""
    if match := re.fullmatch(r"(?:\\\\\.\\)?(COM\d+)", device.upper()):
        return match[1]
    return re.sub(r"^/dev/tty\.", "/dev/cu.", device)


def _with_serial_number(ports: list[Port], serial_number: str | None) -> list[str]:
    return [port.device for port in ports if port.serial_number == serial_number]


def _comports(attempts: int = _LIST_ATTEMPTS) -> list[ListPortInfo]:
    try:
        return list(comports())
    except Exception as error:  # pyserial fails in several ways if any device goes while it reads about it.
        if attempts == 1:
            raise DualrateError(
                f"cannot list the serial ports ({type(error).__name__}: {error}); try again, or name the port"
            ) from error
    time.sleep(_LIST_RETRY_S)
    return _comports(attempts - 1)


def _board(vendor_id: int | None, product_id: int | None, product: str | None) -> str | None:
    for link in links():
        # Windows gives no product string, so there the USB id alone decides.
        if [vendor_id, product_id] in link.get("usb_ids", ()) and (
            product is None or product.startswith(link.get("usb_product", ""))
        ):
            return str(link.get("title"))
    return None
