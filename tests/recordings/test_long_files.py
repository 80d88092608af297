"""Long files are read in blocks. Here the blocks are made short, and the result must not depend on them."""

import tracemalloc

import numpy as np
import pytest
import soundfile

from dualrate_gen.recordings import Recording, long_arrays, read_recording, resample, resampling
from dualrate_gen.recordings.tables import rows, text

VALUES = np.random.default_rng(0).integers(-4000, 4000, 4000) / 8
LINES = [f"{n / 1000:.3f},{value:.3f}" for n, value in enumerate(VALUES)]


def table(changes=(), heading="t,force (N)", end="\n"):
    return "\n".join([heading, *(dict(changes).get(at, line) for at, line in enumerate(LINES))]) + end


def shorten_blocks(monkeypatch, size=1500):
    monkeypatch.setattr(text, "_BLOCK_BYTES", size)
    monkeypatch.setattr(long_arrays, "_BLOCK_SAMPLES", size // 8)
    monkeypatch.setattr(rows, "_MAX_KEPT_CELLS", size)


TABLES = {
    "plain": (table(), ""),
    "Windows": ("\ufeff" + table().replace("\n", "\r\n"), ""),
    "old Mac": (table().replace("\n", "\r"), ""),
    "UTF-16": (table().encode("utf-16"), ""),
    "decimal commas": (table().replace(",", ";").replace(".", ","), ""),
    "spaces": (table(heading="t,force").replace(",", "   "), ""),
    "quoted rows": ("".join(f'"{line}"\n' for line in table().splitlines()), ""),
    "blank lines": (table().replace("\n", "\n\n"), ""),
    "a column of words": (table().replace("\n", ",ok\n"), ""),
    "a counter": ("".join(f"{n or 'index'},{line}\n" for n, line in enumerate(table().splitlines())), ""),
    "labels": ("".join(f"time:{line.replace(',', ' y:')}\n" for line in LINES), ""),
    "a stray line": (table({3000: f"rebooting\n{LINES[3000]}"}), "line 3,002"),
    "a legacy byte": (table({3000: f"# µ\n{LINES[3000]}"}).encode("cp1252"), "not UTF-8 (see line 3,002)"),
    "a lost row": (table({3000: ""}), "at line 3,003; 1 missing sample"),
    "a damaged row": (table({3000: "3.000,1,2"}), "1 missing value in 4,000 rows, the first on line 3,002"),
    "an overload": (table({3000: "3.000,9.9E37"}), "1 missing value in 4,000 rows, the first on line 3,002"),
    "a cut line": (table(end="\n4.000,1.2"), "its last line, 4,002, is cut short"),
}


@pytest.mark.parametrize("flaw", TABLES)
def test_a_table_on_the_disk_is_read_as_one_in_memory(read, monkeypatch, flaw):
    content, warning = TABLES[flaw]
    whole, whole_warnings = read(content)
    shorten_blocks(monkeypatch)
    recording, warnings = read(content)
    assert np.array_equal(np.delete(recording.values, 3000), np.delete(VALUES, 3000))
    assert (recording.values[3000], recording.rate_hz, recording.source) == (whole.values[3000], 1000, whole.source)
    assert warnings == whole_warnings
    assert warning in warnings if warning else not warnings


def test_a_point_among_decimal_commas_groups_thousands(read, monkeypatch):
    shorten_blocks(monkeypatch)
    content = table({3000: "3.000,1_234"}).replace(",", ";").replace(".", ",").replace("_", ".")
    assert read(content)[0].values[3000] == 1234


def test_missing_values_are_filled_in_across_blocks(monkeypatch):
    monkeypatch.setattr(long_arrays, "_BLOCK_SAMPLES", 3)
    values = np.array([np.nan, 1, np.nan, np.nan, np.nan, 5, np.nan, 9, np.nan])
    long_arrays.fill_in(values)
    assert values.tolist() == [1, 1, 2, 3, 4, 5, 7, 9, 9]


@pytest.mark.filterwarnings("ignore::dualrate.support.errors.DualrateWarning")
@pytest.mark.parametrize(("kind", "columns"), [("wav", 1), ("npy", 1), ("csv", 2), ("uneven", 5)])
def test_reading_holds_no_second_copy(tmp_path, monkeypatch, kind, columns):
    codes, path = np.arange(400_000, dtype=np.int64) % 997, tmp_path / f"long.{kind}"
    if kind == "wav":
        soundfile.write(path, codes.astype(np.int16), 1000)
    elif kind == "npy":
        np.save(path, codes)
    else:
        times = [n + (kind == "uneven" and n > 1000) for n in range(len(codes))]
        path.write_text("millis,code\n" + "".join(map("{},{}\n".format, times, codes.tolist())), "utf-8")
    shorten_blocks(monkeypatch, 16_000)
    tracemalloc.start()
    try:
        recording = read_recording(path, rate_hz=1000)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(np.delete(recording.values, [1001] * (kind == "uneven")), codes)
    assert peak_bytes < (columns + 0.9) * codes.nbytes


@pytest.mark.parametrize("shape", [100, (100, 3)])
def test_a_recording_does_not_copy_its_floats(shape):
    values = np.zeros(shape)
    assert np.shares_memory(Recording(values, 1000).values, values)


@pytest.mark.parametrize("rate_hz", [130, 441, 2500])
def test_resampling_leaves_no_seams(monkeypatch, rate_hz):
    recording = Recording(np.tile(VALUES, 3), 1000)
    whole = resample(recording, rate_hz).values
    monkeypatch.setattr(resampling, "_BLOCK_SAMPLES", 1)
    assert np.abs(resample(recording, rate_hz).values - whole).max() < 1e-6
