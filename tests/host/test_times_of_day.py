"""UTC times: following the host's clock, choosing a span by dates, and logs that have no clock."""

import csv
import math
import random
import re
import struct
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
import soundfile

import dualrate
import dualrate_gen
from dualrate import DualrateError, DualrateWarning
from dualrate.stream.clock import HostClock
from dualrate.support.times import ticks_in_span
from support import designs
from support.streams import CODES, SENSORS, frames_of, plan_of, saved
from support.timed import UNIX_S, captured, timed

pytestmark = pytest.mark.filterwarnings("error::dualrate.DualrateWarning")

PLAN = plan_of("logger", rate_hz=20, frame_age_s=0.5)
START = datetime.fromtimestamp(UNIX_S, UTC)


def followed(true_s, seconds, delay_s):
    """The times that notes give a board of 1 kHz, and how far each is off. `true_s` is the host's clock at a second."""
    notes = [(1000 * second, UNIX_S + true_s(second) + delay_s(second)) for second in seconds]
    clock = HostClock(1000, *notes[0])
    for note in notes:
        clock.add(*note)
    times = clock.fit(range(1000 * seconds[-1] + 1))
    ticks = 1000 * np.array([0, *seconds])
    return times, times.microseconds(ticks) / 1e6 - UNIX_S - [true_s(tick / 1000) for tick in ticks]


def jitter(mean_s):
    chance = random.Random(0)
    return lambda second: chance.expovariate(1 / mean_s) + 20 * (second % 7000 == 5)  # Now and then, a stall.


def test_a_weeks_drift_does_not_build_up():
    """The crystal is 50 ppm off, which is 30 s a week, and swings by 10 ppm with the day's warmth."""

    def true_s(second):
        return second * (1 + 50e-6) + 10e-6 * 86_400 / math.tau * math.sin(math.tau * second / 86_400)

    times, errors_s = followed(true_s, range(5, 7 * 86_400, 5), jitter(0.01))
    assert np.abs(errors_s).max() < 0.025 and np.abs(errors_s).mean() < 0.003 and not times.steps


@pytest.mark.parametrize("mean_s", [0.01, 0.4])
@pytest.mark.parametrize("drift", [0, -0.02])
def test_time_rises_with_every_tick_whatever_the_jitter(mean_s, drift):
    times, errors_s = followed(lambda second: second * (1 + drift), range(5, 1500, 5), jitter(mean_s))
    assert np.diff(times.microseconds(np.arange(0, 1_500_000))).min() > 0
    # With no crystal, the drift outweighs the jitter, so the note that is kept may be any.
    assert np.abs(errors_s).max() < (8 if drift else 3) * mean_s and not times.steps


@pytest.mark.parametrize("step_s", [3600, -3600, 2, -2])
@pytest.mark.parametrize("unplugged", [range(0), range(290, 3000)])
def test_a_step_of_the_hosts_clock_is_followed_at_once(step_s, unplugged):
    seconds = [second for second in range(10, 4000, 5) if second not in unplugged]
    times, errors_s = followed(lambda second: second * (1 + 1e-4) + step_s * (second > 312), seconds, jitter(0.01))
    assert np.abs(errors_s).max() < 0.02
    (step,) = times.steps
    assert step.seconds == pytest.approx(step_s, abs=0.3) and 285_000 < step.tick <= 312_000


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """300 s from a board that is 0.1% slow, with a replug, and then 100 s after a reset at 400 s."""
    first = timed(PLAN, frames_of(PLAN, ended=False, run_id=7), speed=1 / 1.001, unplugged=range(2000, 2400))
    second = timed(PLAN, frames_of(PLAN, CODES[:2000]), after_s=400)
    return captured(first + second, tmp_path_factory.mktemp("run") / "run.dr")


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def test_the_utc_column_follows_the_host_across_a_replug_and_a_reset(command, run, tmp_path):
    assert command("export", run, "-o", "out.csv", "--utc").status == 0
    rows = rows_of(tmp_path / "out.csv")
    assert list(rows[0]) == ["tick", "time_s", "utc", "code", "value", "rate_hz"]
    assert rows[0]["utc"] == "2025-06-15T15:06:40.000000Z"
    seconds = np.array([datetime.fromisoformat(row["utc"]).timestamp() - UNIX_S for row in rows])
    own = np.array([float(row["time_s"]) for row in rows])
    np.testing.assert_allclose(seconds, [*1.001 * own[:-2000], *400 + own[-2000:]], rtol=0, atol=2e-6)
    assert command("reconstruct", run, "-o", "grid.csv", "--utc", "--estimator", "fill").status == 0
    grid = rows_of(tmp_path / "grid.csv")
    assert grid[5000]["utc"] == next(row["utc"] for row in rows if row["tick"] == "5000")
    assert (grid[2200]["utc"], grid[2200]["value"]) == ("2025-06-15T15:08:30.110000Z", "")
    assert "adds a column to CSV" in command("reconstruct", run, "-o", "out.npy", "--utc").err


@pytest.mark.parametrize(
    "start",
    [
        "2025-06-15T15:10:00.2Z",
        "2025-06-15 17:10:00.2+02:00",
        "2025-06-15t15:10:00.2",
        datetime(2025, 6, 15, 15, 10, 0, 200_000),
        datetime(2025, 6, 15, 10, 10, 0, 200_000, timezone(timedelta(hours=-5))),
    ],
)
def test_a_span_is_chosen_by_the_same_times_that_the_column_has(run, start):
    part = dualrate.read_capture(run, start_s=start, end_s=START + timedelta(seconds=210.21), estimator=None)
    assert (part.segment, part.first_tick, part.end_tick) == (1, 4000, 4200)
    assert part.started == START + timedelta(seconds=200.2)
    assert part.times_utc[0] == np.datetime64("2025-06-15T15:10:00.200000")


def test_dates_find_their_segment_also_in_a_recording(command, run):
    span = {"start_s": "2025-06-15T15:13:30Z", "end_s": "2025-06-15T15:13:40Z"}
    assert dualrate.read_capture(run, **span, estimator=None).segment == 2
    np.testing.assert_array_equal(dualrate_gen.read_recording(run, **span).values, CODES[200:400])
    assert "2 segments" in command("info", run, "--start", "2025-06-15T15:11Z", "--end", "2025-06-15T15:14Z").out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--start", "2025-06-16"), "runs from 2025-06-15T15:06:40.000Z to 2025-06-15T15:15:00.000Z, with pauses"),
        (("--start", "2025-06-16", "--end", "2025-06-15"), "is not after the start"),
        (("--start", "2025-06-15", "--end", "0"), "leave nothing"),
        (("--start", "2025-13-01"), "--start 2025-13-01 is not a time"),
        (("--end", "14:30"), "a date and time such as"),
        (("--began", "90"), "--began 90 is not a date and time"),
    ],
)
def test_a_wrong_date_gets_an_error_that_helps(command, run, words, message):
    done = command("info", run, *words)
    assert (done.status, message in done.err) == (1, True), done.err


def test_a_step_is_reported_where_times_are_given(command, tmp_path):
    arrivals = [
        each._replace(unix_s=each.unix_s - 60 * (each.monotonic_s > 143)) for each in timed(PLAN, frames_of(PLAN))
    ]
    path = captured(arrivals, tmp_path / "run.dr")
    assert "set back by 60.0 s near 14" in command("info", path).out
    assert "set back by 60.0 s" in command("export", path, "-o", "out.csv", "--utc").err
    twice = dualrate.read_capture(path, start_s=START + timedelta(seconds=100), end_s=START + timedelta(seconds=110))
    assert (twice.first_tick, twice.end_tick) == (2000, 2200)


def test_a_recording_that_was_served_fast_keeps_its_own_pace(tmp_path):
    path = captured(timed(PLAN, frames_of(PLAN), speed=5), tmp_path / "run.dr")
    steps = np.diff(dualrate.read_capture(path, estimator=None).times_utc)
    assert set(steps.tolist()) == {timedelta(milliseconds=50)}


@pytest.mark.parametrize(("link", "cause"), [("flash", "a log from flash has no clock"), ("usb", "no clock notes")])
def test_a_log_with_no_clock_says_so_and_only_the_chosen_segment_is_dated(command, tmp_path, link, cause):
    plan = plan_of(
        "logger", **({"board": "pico", "link": link, "rate_hz": 1000} if link == "flash" else {"rate_hz": 1000})
    )
    path = saved(tmp_path, frames_of(plan, CODES[:900], run_id=1) + frames_of(plan, CODES[:2000], run_id=2))
    assert re.search(f"started +unknown: .*{cause}.*--segment 2 --began", command("info", path).out)
    for words in (("--utc",), ("--start", "2025-06-01")):
        done = command("export", path, "-o", "out.csv", *words)
        assert (done.status, cause in done.err, "--began" in done.err) == (1, True, True)
    with pytest.raises(DualrateError, match=f"{cause}.*in seconds"):
        dualrate_gen.read_recording(path, start_s="2025-06-01")

    done = command("export", path, "-o", "out.csv", "--utc", "--began", "2025-06-01T08:00+02:00")
    assert "segment 2 of" in done.err and "its cells are empty" in done.err
    times = [row["utc"] for row in rows_of(tmp_path / "out.csv")]
    assert times[899:] == ["2025-06-01T06:00:00.899000Z"] + [""] * 2000
    with pytest.warns(DualrateWarning, match="only the longest"):
        longest = dualrate.read_capture(path, began="2025-06-01", estimator=None)
    assert (longest.segment, longest.started, longest.times_utc) == (2, None, None)
    part = dualrate.read_capture(path, segment=2, began="2025-06-02", start_s="2025-06-02T00:00:01.5", estimator=None)
    assert (part.first_tick, part.started) == (1500, datetime(2025, 6, 2, 0, 0, 1, 500_000, UTC))


def test_other_files_have_no_dates(tmp_path):
    np.save(path := tmp_path / "signal.npy", CODES)
    with pytest.raises(DualrateError, match="only a capture has times of day"):
        dualrate_gen.read_recording(path, rate_hz=1000, end_s="2025-06-01")


def broadcast_info(path):
    """By libsndfile's SFC_GET_BROADCAST_INFO: description, originator, date, time and samples since midnight."""
    with soundfile.SoundFile(path) as sound:
        info = soundfile._ffi.new("char[]", 864)
        assert soundfile._snd.sf_command(sound._file, 0x10F0, info, len(info))
        *texts, low, high = struct.unpack_from("256s32s32x10s8sII", soundfile._ffi.buffer(info))
    return [*(text.rstrip(b"\0").decode("ascii") for text in texts), low | high << 32]


def test_wav_sigrok_and_plots_state_their_start(tmp_path):
    plan = plan_of("logger", channels=SENSORS)
    path = captured(timed(plan, frames_of(plan, designs.bursts(3000, channels=3))), tmp_path / "run.dr")
    options = {"start_s": 0.125, "estimator": "fill"}
    done = dualrate.reconstruct(path, wav := tmp_path / "out.wav", **options)
    assert done.started == START + timedelta(seconds=0.125)
    description, *fields = broadcast_info(wav)
    assert fields == ["dualrate", "2025-06-15", "15:06:40", (15 * 3600 + 6 * 60 + 40) * 10_000 + 1250]
    assert "(UTC)" in description and "8 V in U" in description
    with soundfile.SoundFile(wav) as sound:
        assert (sound.date, sound.frames) == ("2025-06-15T15:06:40.125000Z", 1750)
    assert "scale_1=8; unit_1=V; scale_2=1; unit_2=A; scale_3=128; unit_3=°C\0".encode() in wav.read_bytes()
    dualrate.reconstruct(path, tmp_path / "out.sr", **options)
    with zipfile.ZipFile(tmp_path / "out.sr") as archive:
        assert b"start time=2025-06-15T15:06:40.125000Z\n\n[device 1]" in archive.read("metadata")
    figure = dualrate.plot(path, tmp_path / "out.svg", channel=1, **options)
    assert figure.axes[-1].get_xlabel() == "time (s); 0.125 s is 2025-06-15T15:06:40.125Z"


def test_a_span_is_exact_at_ticks_that_a_float_cannot_hold():
    ticks = range(2**61 - 5003, 2**61 + 5003)
    assert ticks_in_span(None, None, 1024, ticks) == ticks
    assert ticks_in_span(2.0**51, 2.0**51 + 1, 1024, ticks) == range(2**61, 2**61 + 1024)


def test_one_ticks_time_is_that_of_the_column():
    clock, random = HostClock(1000, 500, 1.75e9), np.random.default_rng(0)
    for tick in range(5000, 400_000, 5000):
        clock.add(tick, 1.75e9 + 1.00005e-3 * tick + random.exponential(0.01) + 7 * (tick > 200_000))
    times, ticks = clock.fit(range(400_000)), np.arange(-1000, 410_000, 37)
    assert times.steps and times.microseconds(ticks).tolist() == list(map(times.microsecond, ticks.tolist()))
