"""The run tag that each board's real image picks after a power-up."""

from contextlib import closing

import numpy as np

from dualrate.format.decoder import FrameDecoder
from dualrate_gen.emitter import emit
from dualrate_hil.project import open_project
from dualrate_hil.serving import start_emulator
from support import designs, platformio
from support.pico import Firmware


def first_tag(board):
    decoder = FrameDecoder()
    for _ in range(20):
        decoder.push(board.run(0.1))
        if decoder.header:
            break
    return decoder.header.run_tag


def noises():
    """A steady input with under one code of noise."""
    return [np.rint(np.random.default_rng(seed).normal(2000, 0.7, 2000)).astype(np.int64) for seed in range(3)]


def test_noise_gives_a_pico_another_tag_at_each_power_up(tmp_path):
    firmware, tags = Firmware.build(designs.coded("pico", rate_hz=1000), tmp_path), set()
    for codes in noises():
        with firmware.power_up(codes) as pico:
            pico.play()
            pico.wait_for_port()
            tags.add(first_tag(pico))
    assert len(tags) == 3


def test_noise_gives_a_nucleo_another_tag_at_each_power_up(tmp_path):
    emit(designs.lookback("nucleo_f401re", rate_hz=200, frame_age_s=4, channels=2), tmp_path)
    platformio.build(tmp_path)
    tags = set()
    for codes in noises():
        with closing(start_emulator(open_project(tmp_path), np.stack([codes, codes], axis=1))) as nucleo:
            nucleo.play()
            tags.add(first_tag(nucleo))
    assert len(tags) == 3
