"""Flaws are counted in a warning, and what is ambiguous names the option that settles it."""

import numpy as np
import pytest

from dualrate.support.errors import DualrateError

SIGNAL = [float(n * n % 17) + 0.5 for n in range(100)]


def timed(times, values=SIGNAL, header="time (s),a"):
    return header + "\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=False))


TIMES = [n / 100 for n in range(100)]


@pytest.mark.parametrize("cell", ["", "nan", "NaN", "-inf", "n/a", "#DIV/0!", "ovf", "9.9E37", "about 5", "ERR"])
def test_a_missing_value_is_interpolated_and_counted(read, cell):
    recording, warnings = read(timed(TIMES, [*SIGNAL[:40], cell, *SIGNAL[41:]]))
    assert recording.values.tolist() == [*SIGNAL[:40], (SIGNAL[39] + SIGNAL[41]) / 2, *SIGNAL[41:]]
    assert "1 missing value in 100 rows, the first on line 42" in warnings


def test_missing_values_at_the_ends_are_left_out(read):
    recording, warnings = read("a\nnan\n1.5\n2.5\nnan\n4.5\nnan\n", rate_hz=1)
    assert recording.values.tolist() == [1.5, 2.5, 3.5, 4.5]
    assert recording.source.first == (1.5, 2.5, 4.5)
    assert "1 filled in by straight lines, 2 at the ends left out" in warnings


def test_many_missing_values_are_refused(read):
    with pytest.raises(DualrateError, match=r"20 missing values in 100 rows, the first on line 4.*--channel"):
        read(timed(TIMES, ["nan" if n % 5 == 2 else value for n, value in enumerate(SIGNAL)]))


@pytest.mark.parametrize("row", ["{}", "{},3", "{} 3", "x:{}", "12:00:01.500 -> {}"])
@pytest.mark.parametrize("stray", ["WiFi lost", "retry: 5", "5 errors", "Total,99", "# 1 2"])
def test_a_status_line_is_skipped_and_counted(read, row, stray):
    lines = [row.format(value) for value in SIGNAL]
    lines.insert(30, row.format(stray) if "->" in row else stray)
    recording, warnings = read("\n".join(lines) + "\n", rate_hz=10)
    assert recording.values.tolist() == SIGNAL
    assert "skipped 1 stray line among the data; the first is line 31" in warnings


def test_a_row_of_totals_is_no_sample(read):
    recording, warnings = read(timed(["A"] * 100, header="site,a") + "Total,850\n", rate_hz=1)
    assert recording.values.tolist() == SIGNAL
    assert "line 102" in warnings


def test_a_bad_first_row_is_not_taken_for_the_header(read):
    recording, warnings = read(timed([f"12:00:{n:02}" for n in range(50)], ["about 5", *SIGNAL[1:]], "time,a"))
    assert (recording.name, recording.values.tolist()) == ("a", SIGNAL[1:50])
    assert "line 2" in warnings


def test_rows_from_before_a_reset_are_skipped(read):
    recording, warnings = read("88000,500\n88010,5\n" + timed(range(0, 1000, 10), header="millis,a"))
    assert (recording.rate_hz, recording.name, recording.values.tolist()) == (100, "a", SIGNAL)
    assert "2 stray lines" in warnings


def test_a_first_channel_that_never_changes_is_reported(read):
    assert "--channel" in read(timed([7] * 100, header="device,a"), rate_hz=1)[1]


def test_cut_and_merged_lines_give_no_wrong_sample(read):
    lines = [f"{value},700.5,800.5" for value in SIGNAL]
    lines[0], lines[50] = "0.5,800.5", "999,700.5,8002.5,700.5,800.5"
    recording, warnings = read("\n".join(lines) + "\n", rate_hz=10)
    assert recording.values.tolist() == [*SIGNAL[1:50], (SIGNAL[49] + SIGNAL[51]) / 2, *SIGNAL[51:]]
    assert "2 missing values" in warnings


@pytest.mark.parametrize("cut", range(2, 11))
def test_a_file_cut_inside_its_last_number_gives_no_spike(read, cut):
    small = [value / 1000 for value in SIGNAL]
    recording, warnings = read(timed(TIMES, [f"{value:.4e}" for value in small])[:-cut])
    assert recording.values == pytest.approx(small[:-1])
    assert "101" in warnings


def test_lost_rows_are_filled_in_at_their_own_times(read):
    kept = [n for n in range(100) if n not in (20, 60, 61)]
    for header, times in (("time (s),a", np.array(kept) / 100), ("# rate: 100\nseq,a", np.array(kept) % 16)):
        recording, warnings = read(timed(times, [SIGNAL[n] for n in kept], header))
        assert recording.rate_hz == 100
        assert recording.values.tolist() == np.interp(range(100), kept, np.take(SIGNAL, kept)).tolist()
        assert "2 of 96" in warnings
        assert "3 missing samples" in warnings


@pytest.mark.parametrize("times", [np.linspace(0, 1, 100) ** 2, np.r_[0:0.01:0.001, 0.01:0.9:0.01]])
def test_steps_of_any_size_are_interpolated(read, times):
    recording, warnings = read(timed(times, 3 * times + 1))
    assert recording.values == pytest.approx(3 * np.arange(len(recording.values)) / recording.rate_hz + 1)
    assert "interpolated" in warnings


@pytest.mark.parametrize("rate_hz", [360, 128, 44.1])
def test_rounded_times_are_even(read, rate_hz):
    recording, warnings = read(timed([f"{n / rate_hz:.3f}" for n in range(100)]))
    assert (recording.values.tolist(), warnings) == (SIGNAL, "")
    assert recording.rate_hz == pytest.approx(rate_hz, rel=5e-4)


def test_a_coarse_clock_gives_the_mean_rate_and_keeps_the_rows(read):
    recording, warnings = read(timed([f"12:00:{(n + 7) // 20:02}" for n in range(100)]))
    assert (recording.rate_hz, recording.values.tolist()) == (20, SIGNAL)
    assert "uneven" in warnings


@pytest.mark.parametrize("jump", [-0.5, 1e9])
def test_a_reset_or_an_absurd_pause_is_closed_up(read, jump):
    recording, warnings = read(timed([time + jump * (time > 0.6) for time in TIMES]))
    assert recording.values.tolist() == SIGNAL
    assert recording.rate_hz == pytest.approx(100)
    assert "1 of 99 time steps are uneven, the first at line 63" in warnings


def test_newest_first_is_turned_round(read):
    recording, warnings = read(timed(TIMES[::-1], SIGNAL[::-1]))
    assert (recording.rate_hz, recording.values.tolist()) == (100, SIGNAL)
    assert "backwards" in warnings


@pytest.mark.parametrize("header", ["time,a", ""])
def test_whole_times_without_a_unit_ask_for_it(read, header):
    text = timed(range(0, 1000, 10), header=header)
    with pytest.raises(DualrateError, match=r"--time-unit \(s for 100 mHz, ms for 100 Hz.*--rate"):
        read(text)
    for options in ({"time_unit": "ms"}, {"rate_hz": 100}):
        recording, _ = read(text, **options)
        assert (recording.rate_hz, recording.values.tolist()) == (100, SIGNAL)


def test_an_unnamed_time_column_is_a_guess_that_an_option_settles(read):
    text = timed(TIMES, header="")
    assert "--time-column" in read(text)[1]
    assert read(text, time_column=1, time_unit="s")[1] == ""
    assert read(text, time_column="none", rate_hz=5)[0].values.tolist() == TIMES


def test_a_signal_called_t_is_no_clock(read):
    assert read(timed(SIGNAL, header="T,a"), rate_hz=1)[0].name == "T"


def test_a_comma_between_integers_is_ambiguous(read):
    text = "12,5\n11,75\n13,25\n12,5\n"
    assert "--decimal comma" in read(text, rate_hz=1)[1]
    for decimal, values in (("comma", [12.5, 11.75, 13.25, 12.5]), ("point", [12, 11, 13, 12])):
        recording, warnings = read(text, rate_hz=1, decimal=decimal)
        assert (recording.values.tolist(), warnings) == (values, "")
    assert read("12,05\n-0,75\n13,25\n", rate_hz=1)[0].values.tolist() == [12.05, -0.75, 13.25]


def test_thousands_or_decimals_is_ambiguous(read):
    text = "a\tb\n1,234\t5\n1,250\t3\n1,111\t4\n"
    assert "--decimal point" in read(text, rate_hz=1)[1]
    assert read(text, rate_hz=1, decimal="point")[0].values.tolist() == [1234, 1250, 1111]


def test_day_or_month_first_is_ambiguous(read):
    recording, warnings = read(timed([f"0{day}/02/2024" for day in range(1, 9)], header="date,a"))
    assert recording.rate_hz == pytest.approx(1 / 86400)
    assert "day first" in warnings


def test_rates_that_disagree_are_reported(read):
    recording, warnings = read("Sample rate,1000\n" + timed(TIMES))
    assert recording.rate_hz == 100
    assert "1 kHz" in warnings
    recording, warnings = read(timed(TIMES), rate_hz=50)
    assert recording.rate_hz == 50
    assert "--resample" in warnings


def test_logic_lines_are_passed_over_aloud(read):
    text = "d0,a\n" + "".join(f"{n // 7 % 2},{value}\n" for n, value in enumerate(SIGNAL))
    recording, warnings = read(text, rate_hz=1)
    assert recording.name == "a"
    assert "--channel" in warnings
    assert read(text, rate_hz=1, channel=1)[0].name == "d0"


def test_signals_that_take_turns_are_reported(read):
    text = "sensor,a\n" + "".join(f"{'xy'[n % 2]},{value}\n" for n, value in enumerate(SIGNAL))
    assert "take turns" in read(text, rate_hz=1)[1]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n\n", {}, "empty"),
        ("time,a\n", {}, 'no rows of numbers .line 1, its last, is "time,a"'),
        ('time,ch1\n"0.0,', {}, "no rows of numbers .line 2|no values"),
        ("time\n0.1\n0.2\n0.3\n", {}, "no values beside it"),
        ("time,a\n5,1\n5,2\n5,4\n", {}, "does not advance; give --rate"),
        ("1\n2\n", {}, "states no rate.*--rate"),
        ("t,a\n0,01,2,5\n0,02,2,7\n", {}, "line 2 has 4 cells under 2 names"),
        ("1\n" + "x" * 200_000 + "\n", {}, "line 2 has over 100,000 characters"),
        (("1.5," * 2000 + "\n") * 3, {}, "over 1024 columns"),
        (bytes(range(256)) * 4, {}, "not WAV, FLAC, NPY"),
        (b"PK\x03\x04 workbook", {}, "a workbook or a sigrok session that is cut"),
        (timed(TIMES), {"channel": "b"}, r"no channel \"b\"; --channel takes 1 \(a\)"),
        (timed(TIMES), {"channel": 0}, "no channel"),
        (timed(TIMES), {"time_column": 7}, "no column"),
        (timed(TIMES), {"segment": 2}, "only a capture"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_an_empty_cut_or_malformed_file_is_named_with_the_place_of_its_fault(read, tmp_path, content, options, message):
    with pytest.raises(DualrateError, match=message) as raised:
        read(content, **options)
    assert str(raised.value).startswith(str(tmp_path / "recording"))
