"""A Pico's flash with a log of version 1, from two power-ups. Never regenerate it."""

import gzip
from pathlib import Path

import numpy as np

import dualrate
from support import designs
from support.flash import CompiledLog, log_in

DATA = Path(__file__).with_name("data") / "log_version_1"
FLASH = np.frombuffer(gzip.decompress((DATA / "flash.gz").read_bytes()), np.uint8)
STREAM = (DATA / "stream.bin").read_bytes()


def test_the_log_gives_its_stream_and_that_gives_the_signal():
    assert log_in(FLASH).stream == STREAM
    for segment in (1, 2):
        run = dualrate.read_capture(DATA / "stream.bin", segment=segment)
        assert run.end_tick > 500 and np.array_equal(run.codes, designs.bursts(3000)[run.ticks])


def test_todays_firmware_appends_to_it(tmp_path):
    flash = FLASH.copy()
    CompiledLog(designs.logger("pico", link="flash"), tmp_path).power_up(flash, STREAM)
    assert log_in(flash).stream == 2 * STREAM
