"""What the benches share as commands: their folder of recordings, and their handling of warnings and errors."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from bench.host import make_codes
from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate_gen.recordings import Recording, read_recording

SUFFIXES = (".wav", ".flac")
MADE_UP_TICKS, MADE_UP_RATE_HZ = 100_000, 20_000


def run(main: Callable[[], None]) -> None:
    warnings.simplefilter("ignore", DualrateWarning)  # The designer's advice is not what is measured here.
    try:
        main()
    except DualrateError as error:
        sys.exit(f"error: {error}")


def recording_paths(folder: Path) -> list[Path]:
    paths = [path for path in sorted(folder.glob("*")) if path.suffix.lower() in SUFFIXES]
    if not paths:
        raise DualrateError(f"{folder} holds no WAV or FLAC file; give a folder of recordings")
    return paths


def read_folder(folder: Path | None, channels: str | None = None) -> dict[str, Recording]:
    if folder is None:
        return {"made-up bursts": Recording(make_codes(MADE_UP_TICKS).astype(float), MADE_UP_RATE_HZ)}
    return {path.stem: read_recording(path, channels=channels) for path in recording_paths(folder)}
