"""The library's flash and RAM on each core that it is compiled for."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from bench import sizes
from dualrate.design import Design
from dualrate_gen.emitter import emit
from dualrate_gen.resources.checks import for_board

COMPILERS = {
    "Cortex-M0+": "arm-none-eabi-gcc -mthumb -mcpu=cortex-m0plus",
    "Cortex-M4": "arm-none-eabi-gcc -mthumb -mcpu=cortex-m4",
    # Debian's C library for RISC-V takes a gigabyte. Only its headers are needed, and newlib's serve every core.
    "RISC-V": "riscv64-unknown-elf-gcc -march=rv32imac -mabi=ilp32 -idirafter /usr/include/newlib"
    " -Wl,--no-warn-rwx-segments",
    "Xtensa": "xtensa-lx106-elf-gcc",
}
_LOGGER = sizes.DESIGNS["logger"]
_CODED = _LOGGER | {"mode": "lookback", "frame_bytes": 244}
DESIGNS: dict[str, dict[str, Any]] = sizes.DESIGNS | {
    "bit rate, sym4, six bands": _CODED
    | {"bitrate": 100_000, "allowance_bytes": 1000, "step": 30, "wavelet": "sym4", "band_levels": (4, 4, 3, 3, 3, 1)},
    "lossless, three channels of 16 bits": _CODED | {"max_error": 0, "adc_bits": 16, "channels": [{}] * 3},
}
_IMPORTS = ("memcpy", "memmove", "memset")
_STATE = '#include "dr_link.h"\ndr_engine engine;\ndr_link host_link;\n'


@dataclass(frozen=True)
class Sizes:
    flash: int
    ram: int


def table() -> Iterator[Sequence[str]]:
    yield "kB of flash with `-Os` / `-O2`", *COMPILERS, "kB of RAM"
    for name, settings in DESIGNS.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            emit(for_board(Design(board="library", **settings), "library"), folder)
            sources = sorted(folder.glob("src/*.c"))
            cores = [[measure(folder, sources, core, [level]) for level in ("-Os", "-O2")] for core in COMPILERS]
        flash = (" / ".join(f"{each.flash / 1000:.1f}" for each in levels) for levels in cores)
        yield name, *flash, f"{max(each.ram for levels in cores for each in levels) / 1000:.1f}"


def measure(folder: Path, sources: Sequence[Path], core: str, flags: Sequence[str]) -> Sizes:
    """All of the sources, linked with one engine, one link and the routines that they need from libgcc."""
    (folder / "state.c").write_text(_STATE, encoding="utf-8")
    # Any address will do for what the chip's C library defines. The link fails on anything else, such as malloc.
    imports = _IMPORTS + (("__muldi3",) if core == "Xtensa" else ())  # An ESP8266 has this one in its ROM.
    linking = ["-nostdlib", "-Wl,--entry=dr_start", *(f"-Wl,--defsym={name}=dr_start" for name in imports), "-lgcc"]
    command = [*COMPILERS[core].split(), "-std=c99", *flags, "-Isrc", "state.c", *sources, *linking, "-o", "linked"]
    subprocess.run(list(map(str, command)), cwd=folder, check=True)
    with (folder / "linked").open("rb") as file:
        loaded = [each for each in ELFFile(file).iter_sections() if each["sh_flags"] & SH_FLAGS.SHF_ALLOC]
        return Sizes(
            sum(each["sh_size"] for each in loaded if each["sh_type"] != "SHT_NOBITS"),
            sum(each["sh_size"] for each in loaded if each["sh_flags"] & SH_FLAGS.SHF_WRITE),
        )
