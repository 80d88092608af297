"""One wavelet level: the generated kernel against every Q15 routine of CMSIS-DSP that can do the same job."""

import hashlib
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.processor import M0_PLUS, M4, Count, Program, engine_files
from dualrate.design import Design
from dualrate.support.arrays import Ints
from dualrate.support.errors import DualrateError
from dualrate_gen.codecs.ladder import LadderCodec
from dualrate_gen.codecs.ladder.bank import Bank
from dualrate_gen.plan import Plan
from dualrate_gen.planning import quantise
from dualrate_hil.cache import cache_folder

CMSIS_VERSION = "1.10.3"
CMSIS_SHA256 = "307d32298faa7c58db912851027fce35f886fec7eb1a27c4b309ce1a97f47519"
CMSIS_GLUE = Path(__file__).resolve().with_name("cmsis")
CMSIS_ROUTINES = {
    "FilteringFunctions": "fir_decimate_init fir_decimate_fast fir_decimate fir_init fir_fast fir "
    "conv_fast conv_opt conv_fast_opt",
    "BasicMathFunctions": "dot_prod add",
    "SupportFunctions": "copy fill",
}
# Each way of cmsis/level.c: the newest sample under its first output, and the samples from one output to the next.
WAYS = {
    "fir_decimate_fast": (0, 2),
    "fir_decimate": (0, 2),
    "fir_fast": (0, 1),
    "fir": (0, 1),
    "fir_fast_in_phases": (1, 2),
    "conv_fast": (0, 1),
    "conv_opt": (0, 1),
    "conv_fast_opt": (0, 1),
    "dot_prod": (1, 2),
}
SAMPLES = 256
MAX_LEVEL_SAMPLES = 4096
# CMSIS-DSP truncates, twice if it works in phases.
MAX_CMSIS_ERROR = 2

_LEVEL_BUFFERS = f"""#include "dr_design.h"
dr_sample input[{MAX_LEVEL_SAMPLES}], approximation[{MAX_LEVEL_SAMPLES}], detail[{MAX_LEVEL_SAMPLES}];
uint8_t sample_bytes = sizeof(dr_sample);
"""


class DwtLevel:
    """A design's dr_dwt_level, as the compiler picks it for a core."""

    def __init__(self, plan: Plan, core: str, flags: Sequence[str] = ()) -> None:
        files = engine_files(plan) | {"buffers.c": _LEVEL_BUFFERS}
        self._program = Program(core, files, ["dr_dwt.c", "buffers.c"], flags)
        self._dtype = f"<i{self._program.read('sample_bytes', 1, 'u1')[0]}"

    def run(self, samples: Ints, pairs: int) -> tuple[Ints, Ints, Count]:
        """The approximation and the detail, each with the place after its end, which must stay 0."""
        program = self._program
        program.write("input", samples, self._dtype)
        for output in ("approximation", "detail"):
            program.write(output, np.zeros(pairs + 1), self._dtype)
        first, *outputs = (program.address[name] for name in ("input", "approximation", "detail"))
        count = program.call("dr_dwt_level", first, pairs, *outputs)
        return (
            program.read("approximation", pairs + 1, self._dtype),
            program.read("detail", pairs + 1, self._dtype),
            count,
        )


def level_plan(wavelet: str) -> Plan:
    settings = {"rate_hz": 1000, "range": (0, 4095), "sigma": 1, "p_hz": 1, "q1": 0, "q2": 0}
    return quantise(Design(mode="lookback", strides=(2,), budget=1, allowance=100, wavelet=wavelet, **settings))


def table(wavelets: Sequence[str] = ("db5", "sym8")) -> Iterator[Sequence[str]]:
    yield "one level, for each input sample", "ours", f"CMSIS-DSP {CMSIS_VERSION}", "ratio", "its best routine"
    source = cmsis_source()
    for wavelet in wavelets:
        plan = level_plan(wavelet)
        assert isinstance(plan.codec, LadderCodec)
        samples = np.random.default_rng(0).integers(-(2**14), 2**14, SAMPLES)
        padded = np.pad(samples, (len(plan.codec.bank.filters.low) - 2, 0))
        for core, title in ((M0_PLUS, "M0+"), (M4, "M4")):
            *_, ours = DwtLevel(plan, core).run(padded, SAMPLES // 2)
            baselines = dict(_cmsis_counts(source, plan.codec.bank, core, padded))
            for unit in ("instructions", "cycles"):
                best, name = min((getattr(count, unit), name) for name, count in baselines.items())
                mine = getattr(ours, unit)
                figures = f"{mine / SAMPLES:.1f}", f"{best / SAMPLES:.1f}", f"{best / mine:.1f}×"
                yield f"{wavelet}, {title}, {unit}", *figures, name


def _cmsis_counts(source: Path, bank: Bank, core: str, padded: Ints) -> Iterator[tuple[str, Count]]:
    """Each way, with and without the library's unrolling, once its output has been found right."""
    taps = np.array([bank.filters.low, bank.filters.high])
    length = taps.shape[1]
    exact = [np.convolve(padded[length - 2 :], each)[:SAMPLES] / 2**bank.filters.tap_bits for each in taps]
    by_phase = taps[:, ::-1].reshape(2, -1, 2).transpose(0, 2, 1)
    sources = [
        source / "Source" / folder / f"arm_{name}_q15.c"
        for folder, names in CMSIS_ROUTINES.items()
        for name in names.split()
    ]
    flags = [f"-DTAPS={length}", f"-DSAMPLES={SAMPLES}", f"-I{CMSIS_GLUE}"]
    flags += [f"-I{source / folder}" for folder in ("Include", "PrivateInclude")]
    for unrolling in ([], ["-DARM_MATH_LOOPUNROLL"]):
        program = Program(core, {}, [*sources, CMSIS_GLUE / "level.c"], [*flags, *unrolling])
        program.write("input", padded, "<i2")
        program.write("newest_first", taps, "<i2")
        program.write("oldest_first", taps[:, ::-1], "<i2")
        program.write("phase_taps", np.pad(by_phase, ((0, 0), (0, 0), (length // 2 % 2, 0))), "<i2")
        for way, (first, step) in WAYS.items():
            program.call("prepare")
            count = program.call(f"by_{way}")
            outputs = program.read("outputs", 2 * (SAMPLES + length), "<i2").reshape(2, -1)[:, : SAMPLES // step]
            if np.abs(outputs - np.array(exact)[:, first::step]).max() > MAX_CMSIS_ERROR:
                raise DualrateError(f"CMSIS-DSP's {way} gives another result on {core}; check bench/cmsis/level.c")
            routine, in_phases, _ = way.partition("_in_phases")
            yield f"`arm_{routine}_q15`{', in two phases' * bool(in_phases)}{', unrolled' * bool(unrolling)}", count


def cmsis_source() -> Path:
    """The unpacked source package of `cmsisdsp`, which pip downloads the first time."""
    name = f"cmsisdsp-{CMSIS_VERSION}"
    source = cache_folder() / name
    if source.is_dir():
        return source
    with tempfile.TemporaryDirectory(dir=source.parent) as folder:
        options = ["--quiet", "--no-deps", "--no-binary", "cmsisdsp", "--dest", folder]
        command = [sys.executable, "-m", "pip", "download", *options, f"cmsisdsp=={CMSIS_VERSION}"]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=False)
        if done.returncode:
            raise DualrateError(f"pip could not download {name}; connect to the internet\n{done.stderr.strip()}")
        archive = Path(folder, f"{name}.tar.gz")
        if hashlib.sha256(archive.read_bytes()).hexdigest() != CMSIS_SHA256:
            raise DualrateError(f"the {archive.name} that pip downloaded is not the published one; check pip's index")
        with tarfile.open(archive) as unpacked:
            unpacked.extractall(folder)
        Path(folder, name).rename(source)
    return source
