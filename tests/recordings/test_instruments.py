"""What real files in EDF, WFDB, miniSEED, COMTRADE, TDMS and sigrok's format have, and raw samples."""

import socket
import subprocess
from pathlib import Path

import nptdms
import numpy as np
import pyedflib
import pytest
import scipy.io

from dualrate import DualrateError
from dualrate_gen.recordings import read_recording
from support import instruments
from support.instruments import CODES, VALUES, miniseed_record

pytestmark = pytest.mark.xdist_group("formats")

X = VALUES[:, 0]


def filled(values, first, end):
    """With a straight line in place of those from `first` until `end`."""
    return np.r_[values[:first], np.linspace(values[first - 1], values[end], end - first + 2)[1:-1], values[end:]]


def replace_in(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    return path


@pytest.mark.parametrize("name", ["test_generator.bdf", "test_utf8.edf", "test_generator_datarec_generator_0_5.bdf"])
def test_edflibs_own_files_give_what_edflib_reads(read_file, name):
    path = Path(pyedflib.__file__).parent / "tests/data" / name
    with pyedflib.EdfReader(str(path)) as reader:
        last = reader.signals_in_file - 1
        recording, said = read_file(path, channel=last + 1)
        np.testing.assert_allclose(recording.values, reader.readSignal(last), atol=1e-9)
        expected = reader.getSampleFrequency(last), reader.getLabel(last), reader.getPhysicalDimension(last), ""
    assert (recording.rate_hz, recording.name, recording.unit, said) == expected


def test_channels_at_different_rates_are_not_read_together(tmp_path, read_file):
    channels = {"Status": (200, CODES[:, 0] % 2), "EEG": (200, CODES[:, 0]), "Resp": (50, CODES[:150, 1])}
    path = instruments.edf(tmp_path / "a.edf", channels | {"EOG": (200, CODES[:, 1])})
    assert (read_file(path)[0].name, read_file(path, channel="resp")[0].rate_hz) == ("EEG", 50)
    with pytest.raises(DualrateError, match=r"\(EEG\) is at 200 Hz, but .*\(Resp\) is at 50 Hz.*--channels 2,4$"):
        read_file(path, channels="all")


def test_the_records_of_a_discontinuous_edf_keep_their_times(tmp_path, read_file):
    path = replace_in(replace_in(instruments.edf(tmp_path / "a.edf"), b"EDF+C", b"EDF+D"), b"+2\x14\x14", b"+3\x14\x14")
    recording, said = read_file(path)
    np.testing.assert_allclose(recording.values, filled(np.r_[X[:400], np.zeros(200), X[400:]], 400, 600), atol=1e-9)
    assert "1 gap, 200 samples in all, filled in by straight lines; the first is at 2 s" in said


def test_an_edf_that_was_not_closed_or_has_odd_fields_says_so(tmp_path, read_file):
    path = replace_in(instruments.edf(tmp_path / "a.edf"), b"g       g       ", b"\xb5V      \xc2\xb0C     ")
    assert read_file(path, channels="all")[0].units == ("µV", "°C")
    recording, said = read_file(
        replace_in(replace_in(path, b"3       1       ", b"-1      1       "), b"-250 ", b"250  ")
    )
    assert np.array_equal(recording.values, CODES[:, 0]) and recording.unit == ""
    assert "was not closed" in said and "no valid scale" in said


def test_a_table_that_starts_as_edf_does_is_a_table(read):
    assert read("".join(f"{n:<8}{n % 7}\n" for n in range(99)), rate_hz=1)[0].source.format == "table"


def test_wfdbs_invalid_samples_are_filled_in_or_left_out(tmp_path, read_file):
    codes = CODES.copy()
    codes[:5, 0] = codes[100:103, 0] = codes[1:-1, 1] = -32768
    recording, said = read_file(path := instruments.wfdb(tmp_path / "a.hea", codes, "°/s"))
    np.testing.assert_allclose(recording.values, filled(X, 100, 103)[5:])
    assert (recording.name, recording.unit, recording.source.start_s) == ("Ax", "°/s", 0.025)
    assert "5 samples at its start" in said and "1 gap, 3 samples" in said
    with pytest.raises(DualrateError, match="598 of 600 samples are missing or invalid"):
        read_recording(path, channel=2)


def test_a_wfdb_record_of_segments_is_read_without_the_network(tmp_path, read_file, monkeypatch):
    monkeypatch.setattr(socket, "socket", lambda *_, **__: pytest.fail("a socket was opened"))
    instruments.wfdb(tmp_path / "s1.hea", CODES[:300])
    replace_in(instruments.wfdb(tmp_path / "s2.hea", CODES[320:] * 2), b" 4(", b" 8(")
    (path := tmp_path / "all.hea").write_text("all/3 2 200 600\ns1 300\n~ 20\ns2 280\n", encoding="utf-8")
    recording, said = read_file(path, start_s=1)
    np.testing.assert_allclose(recording.values, filled(X, 300, 320)[200:])
    assert "1 gap, 20 samples" in said
    for name in ("s2.dat", "s1.hea"):
        (tmp_path / name).unlink()
        with pytest.raises(DualrateError, match=f"names {name}, which is missing; put that file beside it"):
            read_recording(path)


def test_wfdbs_frames_differences_and_defaults(tmp_path, read_file):
    (tmp_path / "a.dat").write_bytes(bytes([1, 2, 5] * 100))
    (path := tmp_path / "a.hea").write_text("a 2\na.dat 8x2 1 8 0 10\na.dat 8\n", encoding="utf-8")
    recording, said = read_file(path, start_s=0.01, end_s=0.016)
    assert (recording.values.tolist(), recording.rate_hz) == ([19, 20, 22], 500) and "default of 250 Hz" in said
    assert "not calibrated" in read_file(path, channel=2)[1]


def test_a_matlab_file_with_a_wfdb_header_gets_its_scale(tmp_path, read_file):
    scipy.io.savemat(tmp_path / "a.mat", {"val": CODES[:, :1].T}, format="4")
    (tmp_path / "a.hea").write_text("a 1 200 600\na.mat 16+24 4/mV 16 0 0 0 0 ECG\n", encoding="utf-8")
    assert np.array_equal(read_file(tmp_path / "a.mat")[0].values, X)


def test_samples_without_their_header_ask_for_it(tmp_path):
    instruments.wfdb(tmp_path / "a.hea").unlink()
    with pytest.raises(DualrateError, match=r"\.hea or \.cfg"):
        read_recording(tmp_path / "a.dat")
    instruments.comtrade(tmp_path / "b.cfg").with_suffix(".dat").unlink()
    with pytest.raises(DualrateError, match=r"its samples are in b\.dat"):
        read_recording(tmp_path / "b.cfg")


def test_miniseed_with_a_gap_an_overlap_and_damage_out_of_order(read):
    spans = [(300, 600), (0, 100), (120, 310)]
    records = [miniseed_record(1, first / 200, X[first:end]) for first, end in spans]
    recording, said = read(b"".join(records[:2]) + bytes(64) + records[2])
    np.testing.assert_allclose(recording.values, filled(X, 100, 120))
    assert "overlap by 10 samples" in said and "1 gap, 20 samples" in said and "in 64 of its" in said


def test_miniseed_channels_are_lined_up_by_their_times(read):
    recording, said = read(miniseed_record(1, 0, X[:500]) + miniseed_record(2, 0.251, X[50:]), channels="HN2,HN1")
    assert np.array_equal(recording.values, np.c_[X[50:500], X[50:500]])
    assert "only the 450 of 550 samples" in said and "0.2 of a step apart" in said


def test_events_far_apart_ask_for_a_span_that_then_works(read):
    content = miniseed_record(1, 0, X[:100]) + miniseed_record(1, 36_000, X[100:])
    with pytest.raises(DualrateError, match=r"--start 36000 --end 36002\.5$"):
        read(content)
    assert np.array_equal(read(content, start_s=36_000, end_s=36_002.5)[0].values, X[100:])


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_each_kind_of_comtrade_data_in_one_file_or_two(tmp_path, read_file, kind):
    for path in (instruments.cff(tmp_path / "a.cff", kind), instruments.comtrade(tmp_path / "a.cfg", kind)):
        recording, said = read_file(path, channels="all")
        assert np.array_equal(recording.values, VALUES) and "leaves out its digital channels, 1 of 3" in said
        assert dict(recording.source.conclusions)["primary"] == "Ax, Ay"
        assert read_file(path, channel="TRIP")[0].values[:4].tolist() == [1, 0, 1, 0]


def test_comtrade_with_several_rates_has_a_segment_for_each(tmp_path, read_file):
    path = instruments.comtrade(tmp_path / "a.cfg", rates=[(4000, 100), (4000, 200), (500, 600)])
    recording, said = read_file(path)
    assert np.array_equal(recording.values, X[200:]) and recording.rate_hz == 500
    assert "--segment takes 1 (200 samples at 4 kHz), 2 (400 samples at 500 Hz)" in said
    recording, said = read_file(path, segment=1)
    assert np.array_equal(recording.values, X[:200]) and (recording.rate_hz, said) == (4000, "")


@pytest.mark.parametrize("rate_hz", [200, 0])
def test_comtrades_lost_rows_show_in_its_numbers_or_its_stamps(tmp_path, read_file, rate_hz):
    kept = np.r_[:300, 304:600]
    path = instruments.comtrade(tmp_path / "a.cfg", rates=[(rate_hz, 596)], codes=CODES[kept], numbers=kept + 1)
    recording, said = read_file(path)
    np.testing.assert_allclose(recording.values, filled(X, 300, 304))
    assert recording.rate_hz == 200 and "4 missing samples" in said


def test_comtrades_missing_values(tmp_path, read_file):
    path = instruments.comtrade(tmp_path / "a.cfg", "ASCII")
    replace_in(path.with_suffix(".dat"), b"\n2,5000,%d," % (CODES[1, 0] + 4), b"\n2,5000,,")
    replace_in(path.with_suffix(".dat"), b"\n3,10000,%d," % (CODES[2, 0] + 4), b"\n3,10000, 99999,")
    np.testing.assert_allclose(read_file(path)[0].values, filled(X, 1, 3))
    codes = np.arange(-300, 300).repeat(2).reshape(-1, 2)
    recording, said = read_file(instruments.comtrade(path, codes=codes, year=1991))
    assert np.array_equal(recording.values, codes[:, 0] / 4) and not said


def test_labviews_own_files(read_file):
    folder = Path(nptdms.__file__).parent / "test/data"
    recording, said = read_file(folder / "raw1.tdms", channels="all")
    assert (recording.rate_hz, recording.values.shape, recording.unit, said) == (50_000, (2000, 7), "Volts", "")
    assert recording.values[0, 0] == pytest.approx(-0.18402661)  # DAQmx's scale is applied.
    assert "--group takes 1 (" in read_file(folder / "Digital_Input.tdms")[1]
    recording, said = read_file(folder / "Digital_Input.tdms", group=2)
    assert (len(recording.values), recording.rate_hz, said) == (400, 40, "")


def test_tdms_without_a_waveforms_step(tmp_path, read_file):
    dates = np.datetime64("2024-05-01") + np.arange(600) * np.timedelta64(4, "ms")
    groups = {
        "Dated": {"Stamp": (dates, {}), "Note": (["a"] * 600, {}), "U": (X, {})},
        "Named": {"I": (X, {"Sample Rate (kHz)": 2.5})},
        "Spectrum": {"P": (X, {"wf_increment": 0.5, "wf_xunit_string": "Hz"})},
        "Odd": {"Q": (X, {"wf_increment": 1.0, "NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Unknown"})},
    }
    path = instruments.tdms(tmp_path / "a.tdms", groups)
    assert [(each.rate_hz, said) for each, said in (read_file(path, channel=name) for name in "UI")] == [
        (250, ""),
        (2500, ""),
    ]
    with pytest.raises(DualrateError, match='runs along "Hz", not time'):
        read_recording(path, group="Spectrum")
    said = read_file(path, group="Odd")[1]
    assert "scale of a kind that cannot be applied" in said and "wf_increment is 1" in said


def test_sigroks_demo_device_with_logic_and_many_chunks(tmp_path, read_file):
    def sigrok(*options):
        return subprocess.run(["sigrok-cli", *options], capture_output=True, encoding="utf-8").stdout

    sigrok(
        "-d", "demo", "-c", "samplerate=1M", "--samples", "3000", "-C", "D1,D6,A1,A3", "-o", path := tmp_path / "a.sr"
    )
    recording, _ = read_file(path, channels="A1,D6")
    assert (recording.rate_hz, recording.source.channel_names) == (1e6, ("A1", "A3", "D1", "D6"))
    analog = [float(line.split()[1]) for line in sigrok("-i", path, "-O", "analog").splitlines() if line[:3] == "A1:"]
    bits = "".join(line[3:] for line in sigrok("-i", path, "-O", "bits").splitlines() if line[:3] == "D6:")
    np.testing.assert_allclose(recording.values, np.c_[analog, list(map(int, bits.replace(" ", "")))], atol=0.006)
    sigrok("-d", "demo", "-c", "samplerate=1M", "--samples", "100", "-C", "D0", "-o", path := tmp_path / "b.sr")
    assert "only digital channels" in read_file(path)[1]


@pytest.mark.parametrize(
    ("raw", "size", "order", "offset"),
    [
        ("int16x2", 2, "little", 0),
        ("s24bex2", 3, "big", 0),
        ("uint24x2", 3, "little", 2**23),
        ("U32BEx2", 4, "big", 2**31),
    ],
)
def test_raw_integers(read, raw, size, order, offset):
    codes = CODES.astype(int) + offset
    content = b"".join(code.to_bytes(size, order, signed=not offset) for code in codes.ravel().tolist())
    recording, said = read(content, raw=raw, rate_hz=100, channels="2,1", start_s=1)
    assert np.array_equal(recording.values, codes[100:, ::-1]) and not said


def test_raw_samples_that_do_not_fit_their_type_say_so(read):
    content = CODES[:, 0].astype(">i2").tobytes()
    said = read(content + b"\0", raw="int16", rate_hz=1)[1]
    assert "other byte order" in said and "1 byte" in said
    assert np.array_equal(read(X.astype("<f4").tobytes(), raw="float32", rate_hz=1)[0].values, X)
    for options, message in (({"raw": "int12"}, "not a type of sample"), ({"raw": "int16be"}, "--rate"), ({}, "--raw")):
        with pytest.raises(DualrateError, match=message):
            read(content, **options)
