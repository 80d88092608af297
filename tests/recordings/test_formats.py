"""What holds for every instrument's format: the options, damage, and a plain install."""

import os
import random
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest

from dualrate import DualrateError, DualrateWarning
from dualrate_gen.recordings import read_recording
from support.instruments import NAMES, RATE_HZ, VALUES, WRITERS

pytestmark = pytest.mark.xdist_group("formats")

LIBRARIES = {
    "a.edf": ("edfio", "EDF"),
    "a.bdf": ("edfio", "BDF"),
    "a.hea": ("wfdb", "WFDB"),
    "a.ms3": ("pymseed", "miniSEED"),
    "a.cfg": ("comtrade", "COMTRADE"),
    "a.tdms": ("nptdms", "TDMS"),
    "v73.mat": ("pymatreader", "MATLAB v7.3"),
    "a.xlsx": ("python_calamine", "a workbook"),
}
every_format = pytest.mark.parametrize("name", WRITERS)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return {name: write(tmp_path_factory.mktemp("é") / name) for name, write in WRITERS.items()}


@every_format
def test_the_rate_the_names_the_units_and_the_scale_come_from_the_file(files, read_file, name):
    recording, said = read_file(files[name], channels="1,2")
    np.testing.assert_allclose(recording.values, VALUES, atol=1e-9)
    assert (recording.rate_hz, said) == (RATE_HZ, "")
    expected = (("XX STA HN1", "XX STA HN2"), ("", "")) if name == "a.ms3" else (NAMES, ("g", "g"))
    assert (recording.names, recording.units) == expected


@every_format
def test_the_options_choose_a_channel_a_part_and_a_rate(files, read_file, name):
    whole, _ = read_file(files[name], channels="all")
    assert np.array_equal(read_file(files[name])[0].values, whole.values[:, 0])
    part, said = read_file(files[name], channel=whole.names[1], start_s=0.505, end_s=2.25)
    assert np.array_equal(part.values, whole.values[101:450, 1]) and (part.source.start_s, said) == (0.505, "")
    slower, said = read_file(files[name], channels="2,1", rate_hz=100, end_s=1)
    assert np.array_equal(slower.values, whole.values[:100, ::-1]) and slower.rate_hz == 100 and "200 Hz" in said
    with pytest.raises(DualrateError, match=r"no channel \"Az\"; --channel takes 1 \("):
        read_recording(files[name], channel="Az")


@every_format
def test_neither_the_case_of_the_names_nor_the_folder_matters(files, read_file, tmp_path, name):
    (folder := tmp_path / "run [1] *::http:").mkdir()
    for each in files[name].parent.iterdir():
        shutil.copy(each, folder / each.name.upper())
    for given in [name, *["a.dat"] * (folder / "A.DAT").exists()]:
        np.testing.assert_allclose(read_file(folder / given.upper())[0].values, VALUES[:, 0], atol=1e-9)


def outcome(path):
    """The values or None, and whether anything was said. Nothing but our own error and warning may come out."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            values = read_recording(path).values
        except DualrateError as error:
            assert str(error).isprintable() and path.name in str(error)
            values = None
    assert all(each.category is DualrateWarning for each in caught)
    return values, bool(caught)


@every_format
def test_a_cut_file_gives_true_values_with_a_warning_or_an_error(files, tmp_path, capfd, name):
    path = shutil.copytree(files[name].parent, tmp_path / "copy") / name
    data = path.with_suffix(".dat") if path.with_suffix(".dat").exists() else path
    content = data.read_bytes()
    for length in (7, len(content) // 5 + 1, len(content) * 2 // 3 + 1):
        data.write_bytes(content[:length])
        values, has_warned = outcome(path)
        if values is not None:
            np.testing.assert_allclose(values, VALUES[: len(values), 0], atol=1e-9)
            assert has_warned
    assert capfd.readouterr() == ("", "")


@every_format
def test_a_damaged_file_is_read_or_refused(files, tmp_path, capfd, name):
    path = shutil.copytree(files[name].parent, tmp_path / "copy") / name
    content, chance = path.read_bytes(), random.Random(0)
    # Each read of MATLAB's version 5 starts a process.
    for _ in range(int(os.environ.get("DUALRATE_FUZZ_EXAMPLES", "3" if name == "a.mat" else "15"))):
        damaged = bytearray(content)
        damaged[chance.randrange(min(len(content), chance.choice([300, 10**6])))] = chance.choice(b"\0\xff09-, \n")
        path.write_bytes(damaged)
        values, _ = outcome(path)
        assert values is None or np.isfinite(values).all()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", LIBRARIES)
def test_without_the_extra_the_error_names_the_format_and_the_command(files, monkeypatch, name):
    library, title = LIBRARIES[name]
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(DualrateError, match=rf'reading {title} needs the extra `formats`.*pip install "\.\[formats\]"'):
        read_recording(files[name])


def test_the_other_formats_and_the_commands_import_nothing_of_the_extra(files):
    program = (
        "import sys, dualrate.cli, dualrate.outputs.exporting, dualrate_gen.cli\n"
        "for path in sys.argv[1:]: dualrate_gen.read_recording(path)\n"
        f"print(set(sys.modules) & { ({library for library, _ in LIBRARIES.values()} | {'h5py', 'pandas'}) })"
    )
    command = [sys.executable, "-c", program, *(files[name] for name in ("a.mat", "a.json", "a.sr"))]
    assert subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout == "set()\n"


def test_an_option_that_a_format_has_no_use_for_is_not_ignored(files, read_file):
    assert "--time-unit does nothing" in read_file(files["a.edf"], time_unit="ms")[1]
    with pytest.raises(DualrateError, match="leave out --group"):
        read_recording(files["a.edf"], group="Run")
    with pytest.raises(DualrateError, match="leave out --segment"):
        read_recording(files["a.tdms"], segment=2)
