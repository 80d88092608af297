"""Print the tables of docs/speed.md."""

import argparse
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from bench import boards, calls, channels, host, kernels, library, sizes, wire
from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate_gen.recordings import Recording, read_recording

PARTS = ("kernels", "calls", "boards", "channels", "sizes", "library", "wire", "host")
SUFFIXES = (".wav", ".flac")
MADE_UP_TICKS, MADE_UP_RATE_HZ = 100_000, 20_000


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="WAV or FLAC recordings; a made-up one by default")
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part alone; may be repeated")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", DualrateWarning)  # The designer's advice is not what is measured here.
    parts = arguments.only or PARTS
    recordings = read_folder(arguments.folder)
    if "kernels" in parts:
        _show(kernels.table())
    if "calls" in parts:
        _show(calls.table())
    if "boards" in parts:
        profiles: list[str] = []
        _show(boards.table(recordings, profiles))
        print("Cycles a sample on noise, by function:\n", *(f"- {line}" for line in profiles), "", sep="\n")
    if "channels" in parts:
        _show(channels.logger_table())
        _show(channels.scaling_table())
    if "sizes" in parts:
        _show(sizes.table())
    if "library" in parts:
        _show(library.table())
    if "wire" in parts:
        _show(wire.table(recordings))
    if "host" in parts:
        host.main([])


def read_folder(folder: Path | None, channels: str | None = None) -> dict[str, Recording]:
    if folder is None:
        return {"made-up bursts": Recording(host.make_codes(MADE_UP_TICKS).astype(float), MADE_UP_RATE_HZ)}
    paths = [path for path in sorted(folder.glob("*")) if path.suffix.lower() in SUFFIXES]
    if not paths:
        raise DualrateError(f"{folder} holds no WAV or FLAC file; give a folder of recordings, or none")
    return {path.stem: read_recording(path, channels=channels) for path in paths}


def _show(rows: Iterable[Sequence[str]]) -> None:
    for index, row in enumerate(rows):
        print(f"| {' | '.join(row)} |" + f"\n|{'---|' * len(row)}" * (index == 0), flush=True)
    print()


if __name__ == "__main__":
    try:
        main()
    except DualrateError as error:
        sys.exit(f"error: {error}")
