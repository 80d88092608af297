"""Where a table gives several clues, the stronger one wins. Where they conflict, the error names the option."""

import datetime

import numpy as np
import pytest

from dualrate.support.errors import DualrateError

SIGNAL = [float(n * n % 17) + 0.5 for n in range(200)]
SMOOTH = [round(500 + 90 * np.sin(n / 9) + n * n % 5) for n in range(600)]
NOON = datetime.datetime(2024, 5, 1, 12)


def table(heading, row, count=200):
    """Rows at 10 Hz. `v` is the signal, `w` is another, `ramp` rises steadily and `back` counts down from 100 s."""
    rows = (
        row.format(
            n=n, t=n / 10, ms=100 * n, v=v, w=7 - v, ramp=10 + n / 20, back=round(100 - n / 10, 1), fall=(20 - n) / 10,
            at=f"{NOON + datetime.timedelta(seconds=n / 10):%F %T.%f}", unix=1_700_000_000_000 + 100 * n,
            newest=f"{NOON - datetime.timedelta(seconds=n / 10):%F %T.%f}",
        )
        for n, v in enumerate(SIGNAL[:count])
    )  # fmt: skip
    return "\n".join([heading, *rows, ""])


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        (";Headers, time,a,b", "{t},{v},{w}"),
        ("LOG7,Time (s),a,b", "{t},{v},{w},"),
        ("# rate: 10\nColumns:\ta\tb", "{v}\t{w}"),
        ("# Fields: time a b", "{t} {v} {w}"),
        ("# rate: 10\n# Labels:= a\tb", "{v}\t{w}"),
        ("a,b", "{at},{v},{w}"),
        ('"time","a","b"', '"{n}",{t},{v},{w}'),
        ("time,a,b,Comment", "{t},{v},{w}"),
        ("time,a,b\n,,(1=on)\n,,(2=off)\n,,(3=idle)\n,(raw),", "{t},{v},{w}"),
    ],
)
def test_names_stand_over_their_own_columns(read, heading, row):
    recording, warnings = read(table(heading, row), channels="all")
    assert (recording.names, recording.rate_hz, warnings) == (("a", "b"), 10, "")
    assert recording.values[:, 0].tolist() == SIGNAL


def test_names_that_cannot_be_placed_are_reported(read):
    assert "3 names for 2 columns" in read(table("p,q,r", "{v},{w}"), rate_hz=1)[1]


def test_a_time_that_goes_up_and_down_is_not_dropped_in_silence(read):
    assert 'column 1 ("time") does not advance' in read(table("# fs=10\ntime,a", "{w},{v}"))[1]


@pytest.mark.parametrize(
    ("heading", "channel", "unit"),
    [("Time,X(CH1),X(CH2)\ns,V,mV", "ch2", "mV"), ("Time,Accel[X],Accel[Y]", "Y", "")],
)
def test_a_channel_in_brackets_is_part_of_the_name(read, heading, channel, unit):
    recording, _ = read(table(heading, "{t},{w},{v}"), channel=channel)
    assert (recording.values.tolist(), recording.unit) == (SIGNAL, unit)


@pytest.mark.parametrize("time", ["{unix}", "{at}"])
def test_a_row_of_zeros_in_place_of_the_names_is_no_sample(read, time):
    recording, warnings = read(table("%Sample Rate = 10 Hz\n0.0,0.0,0.0", "{n}, {v}, " + time))
    assert recording.values.tolist() == SIGNAL
    assert "line 2" in warnings


def test_a_first_sample_of_zero_is_kept(read):
    assert read("0,0\n0.1,5\n0.2,4\n0.3,6\n")[0].values.tolist() == [0, 5, 4, 6]


def test_a_header_with_more_numbers_than_the_data_is_a_header(read):
    keys = "".join(f"{key}\t5\t5\t5\t5\n" for key in ("Count", "Gain", "Offset", "Start", "Range", "Delay", "Slope"))
    recording, warnings = read(table(f"{keys}Time\ta\tb\tc\td", "{t}\t{v}\t\t\t{w}", count=4))
    assert (recording.values.tolist(), recording.rate_hz, warnings) == (SIGNAL[:4], 10, "")


def wrapped(values, widths, separator=","):
    edges = np.cumsum([0, *np.resize(widths, len(values))])
    lines = (separator.join(map(str, part)) for part in np.split(values, edges[1:]) if len(part))
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("separator", [",", " ", "\t", ", "])
@pytest.mark.parametrize("widths", [[16], [20, 20, 24]])
def test_a_signal_wrapped_over_lines_is_one_channel(read, widths, separator):
    text = "int ecg[] = {\n" + wrapped(SMOOTH, widths, separator)
    recording, warnings = read(text, rate_hz=1)
    assert recording.values.tolist() == SMOOTH
    assert "--rows oldest-first" in warnings


@pytest.mark.parametrize(
    ("heading", "values", "widths"),
    [("", np.random.default_rng(0).integers(0, 999, 600).tolist(), [20, 24]), ("a,b,c,d,e,f\n", SMOOTH, [6])],
)
def test_lines_that_may_be_wrapped_or_not_ask_which(read, heading, values, widths):
    text = heading + wrapped(values, widths)
    with pytest.raises(DualrateError, match=r"--rows oldest-first.*--rows wrapped"):
        read(text, rate_hz=1)
    assert read(text, rate_hz=1, rows="wrapped")[0].values.tolist() == values
    assert read(text, rate_hz=1, rows="oldest-first")[0].source.channel_names[1:]


def test_channels_that_move_together_are_not_a_wrapped_signal(read):
    recording, warnings = read("".join(f"{v},{v + 1},{v},{v - 1},{v}\n" for v in SMOOTH), rate_hz=1)
    assert (recording.values.tolist(), warnings) == (SMOOTH, "")


@pytest.mark.parametrize("clock", ["{at}", "{t}", "{unix}"])
@pytest.mark.parametrize("name", ["Soil_Min", "Wind_ms_Avg", "pulse width (ms)", "Level"])
def test_a_rising_signal_does_not_outrank_the_time(read, name, clock):
    recording, warnings = read(table(f"Time,{name},a", clock + ",{ramp},{v}"))
    assert (recording.rate_hz, len(recording.source.channel_names), warnings) == (10, 2, "")
    assert recording.source.first == (10, 10.05, 10.1)


def test_a_duration_beside_stamps_is_a_signal(read):
    recording, _ = read(table("Date,Rise time (ms),a", "{at},{ramp},{v}"))
    assert (recording.rate_hz, recording.name) == (10, "Rise time")


def test_clocks_without_a_unit_do_not_crowd_out_the_stamps(read):
    assert read(table("Day,Epoch,Elapsed,Timer,Date,a", "1,{n},{n},{n},{at},{v}"))[0].rate_hz == 10


def test_the_time_of_a_maximum_is_not_the_next_channels_clock(read):
    recording, warnings = read(table("TIMESTAMP,a,a_TMx,b", "{at},{w},{newest},{v}"), channel="b")
    assert (recording.values.tolist(), warnings) == (SIGNAL, "")


def test_a_row_of_units_outranks_the_end_of_a_name(read):
    assert read(table("Time,Soil_Min\ns,V", "{t},{ramp}"))[0].unit == "V"


def test_a_weak_name_is_the_time_if_nothing_contradicts_it(read):
    recording, warnings = read(table("Stamp,Run (ms),a", "{at},{ms},{v}"))
    assert (recording.rate_hz, recording.name, warnings) == (10, "a", "")
    recording, warnings = read(table("Run (ms),a", "{ms},{v}"))
    assert (recording.rate_hz, recording.name) == (10, "a")
    assert "--time-column none" in warnings


@pytest.mark.parametrize(
    ("heading", "row", "time_column"),
    [("Date,millis,a", "{at},{n},{v}", "Date"), ("# rate: 10\nSoil_Min,a", "{ramp},{v}", "none")],
)
def test_clocks_that_conflict_ask_which_to_trust(read, heading, row, time_column):
    with pytest.raises(DualrateError, match="give --time-column"):
        read(table(heading, row))
    assert read(table(heading, row), time_column=time_column)[0].rate_hz == 10


def test_a_column_keeps_its_spelling_in_messages(read):
    text = table("timestamp (s),a", "{t},{v}")
    assert 'the time in column 1 ("timestamp") gives 10 Hz' in read(text, rate_hz=3)[1]
    assert dict(read(text)[0].source.conclusions)["rate"] == 'from the time in column 1 ("timestamp")'


def in_trials(rate_hz, pause_s, trials=12, rows=150):
    pauses = np.random.default_rng(1).uniform(pause_s, 1.5 * pause_s, trials).cumsum()
    return np.arange(trials * rows) / rate_hz + np.repeat(pauses, rows)


@pytest.mark.parametrize(
    ("rate_hz", "pause_s", "decimals"),
    [(25, 1.5, 3), (25, 0.25, 3), (25, 600, 3), (400, 0.2, 3), (750, 0.1, 3), (20, 60, 0)],
)
@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_pauses_and_rounding_do_not_lower_the_rate(read, rate_hz, pause_s, decimals, start):
    # Only a wall clock's whole seconds show that a long step is no wait for a burst.
    start = start if decimals else 1_700_000_000
    rows = (f"{start + time:.{decimals}f},{n % 7}\n" for n, time in enumerate(in_trials(rate_hz, pause_s)))
    recording, warnings = read("time (s),a\n" + "".join(rows))
    assert recording.rate_hz == pytest.approx(rate_hz, rel=2e-3)
    assert "uneven" in warnings


def test_steady_bursts_may_be_trials_and_the_warning_says_so(read):
    text = "millis,a\n" + "".join(f"{n // 20 * 200 + n % 20},{value}\n" for n, value in enumerate(SIGNAL))
    assert "arrived in bursts, give --rate" in read(text)[1]
    assert read(text, rate_hz=100)[0].values.tolist() == SIGNAL


def test_a_stated_rate_tells_rounded_times_from_lost_rows(read):
    text = "time (s),a\n" + "".join(f"{n / 90:.2f},{n % 7}\n" for n in range(900))
    for recording, _ in (read("# fs=90\n" + text), read(text, rate_hz=90)):
        assert (recording.rate_hz, recording.values.tolist()) == (90, [n % 7 for n in range(900)])


def test_a_quick_start_to_each_trial_does_not_raise_the_rate(read):
    times = np.cumsum([1500, 30, 30, 30, *[40] * 30] * 6)
    assert read("millis,a\n" + "".join(f"{time},{time % 7}\n" for time in times))[0].rate_hz == 25


def test_rows_that_arrive_in_bursts_keep_the_mean_rate(read):
    times = np.arange(4000) // 40 * 0.4 + np.arange(4000) % 40 // 8 * 0.001
    recording, _ = read("time,a\n" + "".join(f"{1_700_000_000 + t:.3f},{n % 7}\n" for n, t in enumerate(times)))
    assert (recording.rate_hz, len(recording.values)) == (pytest.approx(100, rel=0.01), 4000)


@pytest.mark.parametrize(
    ("row", "values", "option"),
    [("{n},{fall},{v}", SIGNAL, "newest-first"), ("{n},{newest},{v}", SIGNAL[::-1], "oldest-first")],
)
def test_an_index_outranks_times_from_a_trigger_but_not_dates(read, row, values, option):
    recording, warnings = read(text := table("#,Time (s),a", row))
    assert (recording.rate_hz, recording.values.tolist()) == (10, values)
    assert f"--rows {option}" in warnings
    recording, warnings = read(text, rows=option)
    assert (recording.rate_hz, recording.values.tolist(), warnings) == (10, values[::-1], "")


def test_a_time_and_an_index_that_run_opposite_ways_ask_for_the_order(read):
    with pytest.raises(DualrateError, match="--rows oldest-first or --rows newest-first"):
        read(table("index,time (s),a", "{n},{back},{v}"))


def test_a_countdown_does_not_turn_the_rows_round(read):
    recording, warnings = read(table("Time left (s),Time (s),a", "{back},{t},{v}"))
    assert (recording.values.tolist(), warnings) == (SIGNAL, "")


def test_rows_without_times_can_be_turned_round(read):
    recording, _ = read("n,a\n0,5\n1,7\n2,1\n3,4\n4,2\n6,8\n7,3\n", rate_hz=1, rows="newest-first")
    assert recording.values.tolist() == [3, 8, 5, 2, 4, 1, 7, 5]


TIMES = np.cumsum(SIGNAL) * 1e-6
EDGES = "Time [s],D0,D1\n" + "".join(f"{time:.9f},{(n + 1) // 2 % 2},{n // 2 % 2}\n" for n, time in enumerate(TIMES))
CODES = np.array(SMOOTH) // 4 + 40


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (EDGES, "no sampled signal; export an analog channel"),
        ("Sample,D0\n" + "".join(f"{n * n},{n % 2}\n" for n in range(50)), "no sampled signal"),
        ("r 3 250 900\nr.dat 16 200 11 I\nr.dat 16 200 11 II\nr.dat 16 200 11 III\n", "header file"),
        ("[Scope]\nGain=20\nOffset=1.5\nPoints=4000\nLevel=0.2\n", "list of settings"),
        ("Gain,20\nOffset,1.5\nPoints,4000\nLevel,0.2\n", "list of settings"),
        (CODES.astype(np.uint8).tobytes(), "not WAV"),
        (CODES.astype("<i2").tobytes(), "not WAV"),
        ((CODES % 30).astype("<i2").tobytes(), "not WAV"),
        ((CODES / 7).astype("<f4").tobytes(), "not WAV"),
    ],
    ids=lambda each: ascii(each)[:20],
)
def test_what_is_no_sampled_signal_is_refused(read, content, message):
    with pytest.raises(DualrateError, match=message):
        read(content, rate_hz=100)


def test_a_logic_level_that_was_polled_is_a_signal(read):
    recording, _ = read("Time [s],D0\n" + "".join(f"{time:.9f},{n // 9 % 2}\n" for n, time in enumerate(TIMES)))
    assert len(recording.values) == 200


def test_labels_in_another_code_page_are_not_binary(read):
    text = "".join(f"Температура: {value}\n" for value in SIGNAL)
    assert read(text.encode("cp1251"), rate_hz=1)[0].values.tolist() == SIGNAL


def test_an_unknown_order_is_refused(read):
    with pytest.raises(DualrateError, match="write oldest-first, newest-first or wrapped"):
        read("1\n2\n", rows="up")
