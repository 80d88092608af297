"""Print the tables of docs/speed.md."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from bench import boards, calls, channels, host, kernels, library, sizes, wire
from bench.command_line import read_folder, run

PARTS = ("kernels", "calls", "boards", "channels", "sizes", "library", "wire", "host")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="WAV or FLAC recordings; a made-up one by default")
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part alone; may be repeated")
    arguments = parser.parse_args()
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


def _show(rows: Iterable[Sequence[str]]) -> None:
    for index, row in enumerate(rows):
        print(f"| {' | '.join(row)} |" + f"\n|{'---|' * len(row)}" * (index == 0), flush=True)
    print()


if __name__ == "__main__":
    run(main)
