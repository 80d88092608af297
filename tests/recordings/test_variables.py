"""Signals among other variables: MATLAB, JSON and workbooks."""

import json
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from dualrate import DualrateError
from dualrate_gen.recordings import read_recording
from support import instruments
from support.instruments import ROWS, VALUES

pytestmark = pytest.mark.xdist_group("formats")

SAVED_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests/data"
X, Y = VALUES.T
N = np.arange(len(X))
DATES = [datetime(2024, 5, 1, 23, 59, 59) + timedelta(milliseconds=5 * int(n)) for n in N]


def as_json(value):
    return json.dumps(value, default=lambda each: each.isoformat() if isinstance(each, datetime) else each.tolist())


@pytest.mark.parametrize("version", ["4.2c_SOL2", "6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_matlabs_own_files(read_file, version):
    recording, _ = read_file(SAVED_BY_MATLAB / f"testdouble_{version}.mat", rate_hz=1)
    np.testing.assert_allclose(recording.values, np.arange(9) * np.pi / 4)
    with pytest.raises(DualrateError, match=r'only "testcomplex" \(complex\)'):
        read_recording(SAVED_BY_MATLAB / f"testcomplex_{version}.mat")


def test_matlabs_own_file_in_hdf5_with_its_older_header(read_file, monkeypatch):
    path = SAVED_BY_MATLAB / "testhdf5_7.4_GLNX86.mat"
    np.testing.assert_allclose(read_file(path, rate_hz=1)[0].values, np.arange(9) * np.pi / 4)
    monkeypatch.setitem(sys.modules, "pymatreader", None)
    with pytest.raises(DualrateError, match="needs the extra `formats`"):
        read_recording(path, rate_hz=1)


def test_a_variable_header_that_crashes_scipy_is_an_error(tmp_path, read, capfd):
    content = bytearray(instruments.matlab(tmp_path / "a.mat", {"x": X.astype(float)}).read_bytes())
    assert content[176] == 9  # The type of the values, miDOUBLE. The format reserves 8.
    content[176] = 8
    with pytest.raises(DualrateError, match=r"cannot be read as MATLAB: it is cut, damaged.*export it again"):
        read(bytes(content), rate_hz=1)
    assert capfd.readouterr() == ("", "")


LAYOUTS = {
    "a rate with a unit": {"x": X, "SampleRate_kHz": 0.2, "heart_rate": 60},
    "a step": {"x": X, "Tinterval": 0.005, "Length": 600},
    "a step and its unit": {"data": VALUES, "isi": 5, "isi_units": "ms"},
    "a rate as text, apart": {"info": {"sampling_frequency": "200 Hz"}, "signal": {"values": X}},
    "a rate for each": {"ecg": X, "resp": Y[:150], "fs_ecg": 200, "fs_resp": 50},
    "structures": {"ecg": {"x": X, "fs": 200}, "resp": {"x": Y[:150], "fs": 50}},
    "times": {"t": N / 200, "x": X},
    "times with a unit, and an index": {"index": N, "time_ms": 5 * N, "x": X},
    "times in the rate's unit": {"timestamp": 5000 * N, "x": X, "fs": 200},
    "times in a matrix": {"log": np.c_[N / 200, VALUES]},
    "times with another name": {"x": N / 200, "y": X},
    "a signal in the time domain": {"X097_DE_time": X, "rate": 200},
    "channels by samples": {"data": VALUES.T, "srate": 200},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_signal_and_its_rate_are_found_among_the_variables(tmp_path, read, read_file, layout):
    for recording, _ in (
        read_file(instruments.matlab(tmp_path / "a.mat", LAYOUTS[layout])),
        read_file(instruments.matlab_hdf5(tmp_path / "b.mat", LAYOUTS[layout])),
        read(as_json(LAYOUTS[layout])),
    ):
        assert np.array_equal(recording.values, X) and recording.rate_hz == 200


@pytest.mark.parametrize(
    "document",
    [
        [{"t": date, "Ax": x, "Ay": y, "state": "on"} for date, x, y in zip(DATES, X, Y, strict=True)],
        {"rows": [{"ts": 1.7e12 + 5 * n, "acc": {"Ax": str(X[n]), "Ay": Y[n]}} for n in N]},
        {"columns": ["when", "Ax", "Ay"], "index": N, "data": list(zip(DATES, X, Y, strict=True))},
        {"fs": 200, "channels": [{"name": "Ax", "data": X}, {"name": "Ay", "data": Y}]},
        {name: dict(enumerate(values)) for name, values in {"time": N / 200, "Ax": X, "Ay": Y}.items()},
    ],
    ids=["records", "nested records", "rows with dates", "a list of channels", "columns by index"],
)
def test_the_shapes_of_json(read, document):
    recording, said = read(as_json(document), channels="all")
    assert np.array_equal(recording.values, VALUES) and (recording.rate_hz, said) == (200, "")
    assert [name[-2:] for name in recording.names] == ["Ax", "Ay"]


def test_json_with_nulls_and_lost_rows(read):
    rows = [{"time": n / 100, "x": None if n == 3 else n * n % 7} for n in range(50) if n != 10]
    recording, said = read(json.dumps(rows))
    assert (len(recording.values), recording.values[3], recording.values[10]) == (50, 3, 3)
    assert "1 missing sample" in said and "1 gap" in said


@pytest.mark.parametrize("dated", [False, True])
def test_records_that_come_newest_first_are_turned_round(read, dated):
    times = [f"2025-06-01T14:30:{n:02}Z" if dated else 1_750_000_000 + n for n in range(50)]
    records = [{"ts": time, "x": n * n % 7} for n, time in enumerate(times)][::-1]
    values = [record["x"] for record in records]
    recording, said = read(json.dumps(records))
    assert (recording.values.tolist(), recording.rate_hz) == (values[::-1], 1) and "backwards" in said
    recording, said = read(json.dumps(records), rows="oldest-first", time_unit="s")
    assert (recording.values.tolist(), recording.rate_hz, said) == (values, 1, "")


def test_a_clock_that_counts_down_beside_an_index_stops_the_reader(read):
    with pytest.raises(DualrateError, match="--rows oldest-first or newest-first"):
        read(as_json({"index": N, "time_s": N[::-1] / 100, "x": X}))


def test_a_stated_rate_tells_rounded_times_from_lost_rows_as_in_a_table(read):
    document = {"time_s": np.round(N / 90, 2), "x": X}
    for recording, said in (read(as_json(document | {"fs": 90})), read(as_json(document), rate_hz=90)):
        assert recording.rate_hz == 90 and np.array_equal(recording.values, X) and "taken as rounded" in said


@pytest.mark.parametrize("form", ["// From the bench\n{}", "```json\n{}\n```\n"])
def test_json_under_a_comment_or_in_a_fence(read, form):
    recording, said = read(form.format(json.dumps({"fs": 200, "rows": VALUES.tolist()}, indent=1)), channels="all")
    assert np.array_equal(recording.values, VALUES) and not said


def test_an_index_that_jumps_can_be_the_time(read):
    content = as_json({"seq": N + (N > 9), "x": X})
    assert len(read(content, time_column="seq", rate_hz=200)[0].values) == len(X) + 1


def test_lines_of_json_are_still_a_table(read):
    assert read("".join(f'{{"x": {x}}}\n' for x in X), rate_hz=1)[0].source.format == "table"


def test_several_variables_are_chosen_by_group_or_by_name(read):
    content = as_json(LAYOUTS["structures"] | {"gain": [1, 2]})
    assert "--group takes 1 (ecg.x), 2 (resp.x)" in read(content)[1]
    recording, said = read(content, group="resp.x")
    assert np.array_equal(recording.values, Y[:150]) and (recording.rate_hz, said) == (50, "")
    recording, said = read(as_json(LAYOUTS["a rate for each"]), channel="resp")
    assert (recording.rate_hz, said) == (50, "")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"x": X, "fs": 200, "dt": 0.001}, 'gives 200 Hz, but "dt" gives 1 kHz; give --rate'),
        ({"ecg": {"x": X}, "resp": {"x": Y[:150], "fs": 50}}, "states no rate"),
        ({"x": X, "interval": 5}, "states no rate"),
        ({"time": 5 * N, "x": X}, "give --time-unit .*ms for 200 Hz"),
        ({"name": "a setting", "fs": 200}, "no vector or matrix"),
    ],
)
def test_what_the_variables_leave_open_is_an_error(read, document, message):
    with pytest.raises(DualrateError, match=message):
        read(as_json(document))


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"x": X, "frequency": 50}, '"frequency" was taken as the rate'),
        ({"x": X, "t": N / 200, "fs": 100}, "gives 100 Hz, but the times"),
        ({"seq": N + (N > 9), "x": X, "fs": 200}, 'the index "seq" jumps in 1 place'),
        ({"fs": 200, "gains": [1, 2, 4]}, "settings and no signal"),
        (LAYOUTS["times in a matrix"], "--time-column none"),
        ({"fs": 200, "packets": [{"samples": each} for each in X.reshape(30, 20)]}, "packets or trials"),
    ],
)
def test_a_guess_among_the_variables_is_a_warning(read, document, message):
    assert message in read(as_json(document))[1]


def test_the_longest_sheet_is_read_unless_another_is_named(tmp_path, read_file):
    dated = [["When", "U [mV]"], *zip(DATES[:400], [*X[:9], np.nan, *X[10:400]], strict=True)]
    path = instruments.workbook(tmp_path / "a.xlsx", {"About": [["Bench 3"]], "Data": ROWS, "Dated": dated, "Nil": []})
    recording, said = read_file(path)
    assert np.array_equal(recording.values, X) and "--group takes 1 (Data), 2 (Dated)" in said
    recording, said = read_file(path, group="dated")
    np.testing.assert_allclose(recording.values, [*X[:9], (X[8] + X[10]) / 2, *X[10:400]])
    assert (recording.rate_hz, recording.unit) == (pytest.approx(200), "mV") and "line 13" in said
