"""ĝ as EDF+, read back by EDFlib, and as miniSEED, read back by ObsPy, or by simplemseed in version 3."""

import sys
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import obspy
import pyedflib
import pytest
import simplemseed

import dualrate
import dualrate_gen
from dualrate import DualrateError
from dualrate.design import Channel
from dualrate.outputs.writers import edf
from support import designs
from support.streams import SENSORS, frames_of, plan_of, saved, spans_of

pytestmark = [pytest.mark.filterwarnings("ignore::dualrate.DualrateWarning"), pytest.mark.xdist_group("formats")]

BEGAN = datetime(2025, 3, 4, 23, 59, 58, 123_457, UTC)
RATES_HZ = [0.1, 1000 / 3, 48e6 / 1089, 500_000]


def capture(folder, channels=SENSORS, rate_hz=10_000, ticks=3001, has_gap=True):
    """A logger's capture, and what reading it gives."""
    plan = plan_of("logger", channels=channels, rate_hz=rate_hz, frame_age_s=200 / rate_hz)
    frames = frames_of(plan, designs.bursts(ticks, channels=len(channels), height=300))
    lost = list(spans_of(frames))[3]
    path = saved(folder, frames[:lost] + frames[lost + has_gap :])
    return path, dualrate.read_capture(path)


def written(path, name, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        dualrate.reconstruct(path, output := path.with_name(name), **options)
    return output, "\n".join(str(each.message) for each in caught)


def read_edf(path):
    """The values with NaN under each annotation, the first header, and the start."""
    with pyedflib.EdfReader(str(path)) as reader:
        headers = reader.getSignalHeaders()
        values = np.stack([reader.readSignal(at) for at in range(len(headers))], axis=1)
        for onset_s, duration_s, text in zip(*reader.readAnnotations(), strict=True):
            first, count = (round(each * reader.getSampleFrequency(0)) for each in (onset_s, duration_s))
            assert text == "BAD_ACQ_SKIP"
            values[first : first + count] = np.nan
        # The library keeps the part of a second in steps of 100 ns.
        start = reader.getStartdatetime().replace(microsecond=reader.starttime_subsecond // 10, tzinfo=UTC)
    return values, headers, start


def read_miniseed(path, ticks):
    """The values of each source with NaN where no record lies, the rate, and the start."""
    if path.suffix == ".mseed":
        traces = obspy.read(path)
        runs = [(each.id, each.stats.starttime.datetime.replace(tzinfo=UTC), each.data) for each in traces]
        rate_hz = traces[0].stats.sampling_rate
    else:
        with path.open("rb") as file:
            records = list(simplemseed.readMSeed3Records(file))
        runs = [(str(each.identifier), each.starttime, each.decompress()) for each in records]
        rate_hz = records[0].header.sampleRate
    start, sources = runs[0][1], {}
    for source, time, values in runs:
        first = round((time - start).total_seconds() * rate_hz)
        sources.setdefault(source, np.full(ticks, np.nan))[first : first + len(values)] = values
    return np.stack(list(sources.values()), axis=1), rate_hz, start


def test_edf_has_the_channels_the_gaps_and_the_start(tmp_path):
    path, run = capture(tmp_path)
    output, said = written(path, "a.edf", began=BEGAN)
    values, headers, start = read_edf(output)
    assert [(each["label"], each["dimension"]) for each in headers] == [("U", "V"), ("I", "A"), ("T", "degC")]
    assert (start, headers[0]["sample_frequency"]) == (BEGAN, 10_000) and np.isnan(values[3001:]).all()
    for at, sensor in enumerate(SENSORS):
        np.testing.assert_allclose(values[:3001, at], run.estimate[:, at], atol=np.ptp(sensor.range) / 65535 * 0.51)
    assert "steps of 0.000153 V in U" in said and f"{len(values) - 3001:,} samples of padding" in said
    assert "'degC' for '°C'" in said and "no date" not in said


@pytest.mark.parametrize("suffix", [".mseed", ".mseed3"])
def test_miniseed_has_the_exact_values_the_gaps_and_the_start(tmp_path, suffix):
    path, run = capture(tmp_path)
    output, said = written(path, f"a{suffix}", began=BEGAN, start_s=0.01)
    values, rate_hz, start = read_miniseed(output, 2901)
    np.testing.assert_array_equal(values, run.estimate[100:])
    assert (start, rate_hz) == (BEGAN + timedelta(seconds=0.01), 10_000)
    if suffix == ".mseed":
        assert "FY1 is U (V), FY2 is I (A), FY3 is T (°C)" in said
    else:
        with output.open("rb") as file:
            assert next(simplemseed.readMSeed3Records(file)).eh == {"dualrate": {"name": "U", "unit": "V"}}


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("suffix", [".edf", ".mseed", ".mseed3"])
def test_any_rate_is_stated_or_its_error_is_said(tmp_path, suffix, rate_hz):
    path, run = capture(tmp_path, SENSORS[:1], rate_hz)
    output, said = written(path, f"a{suffix}")
    if suffix == ".edf":
        values, headers, start = read_edf(output)
        stated_hz = headers[0]["sample_frequency"]
    else:
        values, stated_hz, start = read_miniseed(output, 3001)
    np.testing.assert_allclose(values[:3001, 0], run.estimate, atol=1e-4)
    assert stated_hz == pytest.approx(run.rate_hz, rel=2e-5 if "ppm" in said else 1e-9)
    assert start.year == (1985 if suffix == ".edf" else 1970) and "--began gives one" in said


@pytest.mark.parametrize(
    ("unit", "ends", "stated", "factor"),
    [
        ("V", (-2e-5, 3e-5), "uV", 1e-6),
        ("", (-(2**31), 2**31 - 1), "1e9", 1e9),
        ("Pa", (101_300.123, 101_350.456), "Pa", 1),
        ("µV", (-0.00123456789, 1e-5), "uV", 1),
    ],
)
def test_edfs_short_fields_hold_any_range_and_name(tmp_path, unit, ends, stated, factor):
    channel = Channel(name="Température du moteur", unit=unit, range=ends, sigma=np.ptp(ends) / 2000)
    path, run = capture(tmp_path, (channel,), has_gap=False)
    output, said = written(path, "a.edf")
    values, (header,), _ = read_edf(output)
    np.testing.assert_allclose(values[:3001, 0] * factor, run.estimate, rtol=0, atol=np.ptp(ends) / 100_000)
    assert (header["label"], header["dimension"]) == ("Temperature du m", stated) and "'Temperature du m'" in said


def test_hours_at_a_rate_that_is_not_whole_keep_exact_record_times(tmp_path):
    """EDFlib refuses a file in which a record is 100 ns from its place."""
    path, run = capture(tmp_path, SENSORS[:1], 10 / 7, 30_000)
    np.testing.assert_allclose(read_edf(written(path, "a.edf", began=BEGAN)[0])[0][:30_000, 0], run.estimate, atol=1e-4)
    path, _ = capture(tmp_path, SENSORS[:1], 1)
    for microseconds in (511_554, 758_790, 96_136):
        began = BEGAN.replace(microsecond=microseconds)
        output, said = written(path, "a.edf", began=began, force=True)
        shift_us = (read_edf(output)[2] - began) // timedelta(microseconds=1)
        assert 0 < abs(shift_us) < 10 and f"rounded by {shift_us:+} µs" in said


@pytest.mark.parametrize("suffix", [".edf", ".mseed", ".mseed3", ".sr"])
def test_what_is_written_is_read_as_a_recording_with_its_gaps(tmp_path, suffix):
    path, _ = capture(tmp_path, SENSORS[:2])
    with pytest.warns(dualrate.DualrateWarning, match="1 gap, 200 samples"):
        recording = dualrate_gen.read_recording(written(path, f"a{suffix}")[0], channels="all")
    np.testing.assert_allclose(recording.values, dualrate_gen.read_recording(path, channels="all").values, atol=0.02)
    assert suffix == ".mseed" or (recording.names, recording.units) == (("U", "I"), ("V", "A"))


def test_a_file_that_cannot_be_written_is_not_begun(tmp_path, monkeypatch):
    path, run = capture(tmp_path)
    with pytest.raises(DualrateError, match="lies in a gap"):
        written(path, "a.mseed", start_s=run.gaps[0][0] / 10_000, end_s=run.gaps[0][1] / 10_000)
    for began in ("0025-06-01", "2261-12-31T23:59:59.9"):
        with pytest.raises(DualrateError, match="years 1678 to 2261"):
            written(path, "a.mseed", began=began)
    monkeypatch.setattr(edf, "MAX_VALUES", 9000)
    with pytest.raises(DualrateError, match="9,000 values at most"):
        written(path, "a.edf")
    for library, name, title in (("edfio", "a.edf", r"EDF\+"), ("pymseed", "a.mseed", "miniSEED")):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(DualrateError, match=f"writing {title} needs the extra `formats`.*pip install"):
            written(path, name)
    assert not list(tmp_path.glob("*a.*"))
