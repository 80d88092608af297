"""The Pico's log.c, built for this computer, on a flash that loses its power on demand."""

import _ctypes
import ctypes
import subprocess
from ctypes import c_uint8, c_uint32, c_void_p
from pathlib import Path

import numpy as np

from dualrate.format.flash_log import FLASH_BYTES, PAGE_BYTES, SECTOR_BYTES, read_log
from dualrate_gen.emitter import emit
from dualrate_gen.planning import quantise

SLOWEST = {"program_us": 3000, "erase_us": 400_000}
TYPICAL = {"program_us": 400, "erase_us": 45_000}
_NUMBERS = (
    "stream_bytes program_us erase_us worn_first worn_end erases_log cut_step steps sampled_us stopped address size"
)


class Session(ctypes.Structure):
    """As in flash_driver.c."""

    _fields_ = (
        *((name, c_void_p) for name in ("flash", "stream", "arrivals_us")),
        *((name, c_uint32) for name in _NUMBERS.split()),
        ("before", c_uint8 * SECTOR_BYTES),
    )


class CompiledLog:
    def __init__(self, design, folder, edit=None):
        """`edit` takes the text of log.c and returns the text to build, for planting a fault."""
        self.plan, self._library = quantise(emit(design, folder)), folder / "log.so"
        source = folder / "src"
        if edit:
            (source / "log.c").write_text(edit((source / "log.c").read_text(encoding="utf-8")), encoding="utf-8")
        files = source / "log.c", source / "engine" / "dr_design.c", Path(__file__).with_name("flash_driver.c")
        flags = ["-std=gnu11", "-O1", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", f"-I{source}"]
        subprocess.run(["cc", *flags, *files, "-o", self._library], check=True)

    def power_up(self, flash, stream=b"", arrivals_s=0.0, cut_step=2**32 - 1, **settings):
        """Changes `flash`. The library is loaded anew, so that nothing but the flash survives."""
        arrivals_us = np.full(len(stream), np.asarray(arrivals_s) * 1e6).astype(np.uint32)
        stream = np.frombuffer(stream, np.uint8)
        pointers = (each.ctypes.data for each in (flash, stream, arrivals_us))
        session = Session(*pointers, len(stream), cut_step=cut_step, **(TYPICAL | settings))
        library = ctypes.CDLL(str(self._library))
        library.power_up(ctypes.byref(session))
        _ctypes.dlclose(library._handle)
        return session


def new_flash(fill=0xFF):
    return np.full(FLASH_BYTES, fill, np.uint8)


def log_in(flash):
    return read_log(lambda address, pages: bytes(flash[address : address + pages * PAGE_BYTES]))


def tear(flash, session, way):
    """Leave the session's last page or sector in one of WAYS_TO_TEAR."""
    place = slice(session.address, session.address + session.size)
    before, random = np.array(session.before[: session.size], np.uint8), np.random.default_rng(session.steps)
    noise = random.integers(0, 256, session.size, np.uint8)
    flash[place] = WAYS_TO_TEAR[way](before, flash[place], noise)


WAYS_TO_TEAR = {
    "untouched": lambda before, after, noise: before,
    "done": lambda before, after, noise: after,
    "half done": lambda before, after, noise: np.append(after[: len(after) // 2], before[len(after) // 2 :]),
    "some bits": lambda before, after, noise: before & noise | after & ~noise,
    "noise": lambda before, after, noise: noise,
    "zeros": lambda before, after, noise: 0,
    "blank": lambda before, after, noise: 0xFF,
}
