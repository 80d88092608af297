"""The time and memory that a long recording takes to design from: `python -m bench.designing`."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

from bench.host import BIN, cost
from dualrate_gen.recordings.long_arrays import blocks

RATE_HZ = 50_000
AIMS = ("--budget 0.25", "--budget 0.25 --mode lookback --rates 7", "--bitrate 50k", "--max-error 32")
BOARD = "--board pico --range=-32768:32767"


def write_impacts(path: Path, samples: int) -> None:
    """A hum with noise, and ringing impacts of many sizes. They come about every 4,000 ticks, more often at times."""
    random, ringing = np.random.default_rng(0), np.zeros(2)
    with soundfile.SoundFile(path, "w", RATE_HZ, 1, "PCM_16") as file:
        for block in blocks(samples):
            tick = np.arange(block.start, block.stop)
            is_hit = random.random(len(tick)) < (1 + 0.8 * np.sin(tick / 30_000)) / 4000
            hits = is_hit * np.minimum(random.lognormal(7.5, 1, len(tick)), 15_000)
            impacts, ringing = lfilter([1], [1, -2 * 0.994 * np.cos(1.1), 0.994**2], hits, zi=ringing)
            signal = impacts + 2000 * np.sin(tick / 159) + random.normal(0, 30, len(tick))
            file.write(signal.clip(-32768, 32767).astype(np.int16))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=25_000_000, help="the length of the long recording")
    parser.add_argument("--usual", type=int, default=250_000, help="the length that it is compared with")
    options = parser.parse_args(arguments)
    print(f"| {options.samples:,} samples | CPU time, over that of {options.usual:,} | peak memory |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.wav") for name in ("first", "usual", "long")]
        # The first run fills numba's cache.
        for path, samples in zip(paths, (20_000, options.usual, options.samples), strict=True):
            write_impacts(path, samples)
        for aim in AIMS:
            flags = *f"{aim} {BOARD}".split(), "-o", Path(folder, "design.toml"), "--force"
            _, usual, long = (cost(BIN / "dualrate-gen", "design", path, *flags) for path in paths)
            print(f"| `{aim}` | {long.cpu_s / usual.cpu_s:.1f}× | {long.peak_mb:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
