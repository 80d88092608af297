"""Our own captures as recordings."""

import numpy as np
import pytest

from dualrate import DualrateWarning, export, read_capture, reconstruct
from dualrate.format.notes import PREAMBLE
from dualrate.support.errors import DualrateError
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from dualrate_gen.recordings import AdcScale, Recording, read_recording
from dualrate_gen.simulation import simulate
from support import designs

CODES = designs.bursts(6000, every=2000)


def stream(design, codes=CODES, **options):
    return run_model(quantise(design), codes, **options)


def test_a_full_rate_capture_keeps_its_codes_and_its_scale(read):
    recording, warnings = read(PREAMBLE + stream(designs.logger(range=(-1.5, 2.595), unit="g")))
    assert (recording.rate_hz, recording.unit, warnings) == (10_000, "g", "")
    assert recording.adc == AdcScale(12, -1.5, pytest.approx(0.001))
    assert np.array_equal(recording.codes, CODES)
    assert recording.values == pytest.approx(CODES / 1000 - 1.5)


def test_a_switched_capture_keeps_its_samples_and_says_that_the_rest_is_estimated(read, tmp_path):
    recording, warnings = read(PREAMBLE + stream(designs.switched()))
    ticks = read_capture(tmp_path / "recording", estimator=None).ticks
    assert np.array_equal(recording.codes[ticks], CODES[ticks])
    assert np.median(np.abs(recording.codes - CODES)) <= 3
    assert f"not at the full rate: {len(ticks):,} of 6,000 ticks" in warnings


def test_a_gap_is_filled_in_and_shifts_nothing(read, tmp_path):
    whole = stream(designs.logger())
    recording, warnings = read(PREAMBLE + whole[:1500] + whole[1501:])
    with pytest.warns(match="no valid frame"):
        [(first, end)] = read_capture(tmp_path / "recording", estimator=None).gaps
    assert np.array_equal(np.delete(recording.codes, np.s_[first:end]), np.delete(CODES, np.s_[first:end]))
    assert f"1 gap, {end - first:,} ticks in all, filled in" in warnings


def test_a_capture_that_is_mostly_gaps_is_refused(read):
    whole = stream(designs.logger())
    with pytest.raises(DualrateError, match="too many to fill in"):
        read(PREAMBLE + whole[:600] + whole[-300:])


def test_a_segment_is_chosen_or_the_longest_is_named(read):
    content = PREAMBLE + stream(designs.logger(), CODES[:500], run_id=1) + stream(designs.logger(), run_id=2)
    assert np.array_equal(read(content, segment=1)[0].codes, CODES[:500])
    recording, warnings = read(content)
    assert np.array_equal(recording.codes, CODES)
    assert "--segment" in warnings
    with pytest.raises(DualrateError, match="no segment 3"):
        read(content, segment=3)


def test_the_start_of_a_capture_that_joined_late_is_counted_as_the_option_counts(read):
    content = PREAMBLE + stream(designs.logger(), start_tick=50_000)
    start_s = read(content)[0].source.start_s
    assert np.array_equal(read(content, start_s=start_s + 0.1)[0].codes, CODES[1000:])


AXES = [
    {"name": "Ax", "unit": "g", "range": (-1.5, 2.595), "sigma": 0.002},
    {},
    {"name": "T", "unit": "K", "range": (200, 609.5)},
]
AXES_CODES = designs.bursts(6000, every=2000, channels=3)


def test_a_loggers_capture_of_several_channels_is_a_recording_of_several(read):
    content = PREAMBLE + stream(designs.logger(channels=AXES), AXES_CODES)
    recording, warnings = read(content, channels="T,ch2,1")
    assert (recording.names, recording.units, warnings) == (("T", "ch2", "Ax"), ("K", "", "g"), "")
    assert recording.scales[0] == AdcScale(12, 200, pytest.approx(0.1))
    assert np.array_equal(recording.codes, AXES_CODES[:, ::-1])
    assert np.array_equal(read(content)[0].codes, AXES_CODES[:, 0])


def test_each_channel_is_filled_in_between_its_samples_and_across_a_gap(read):
    whole = stream(designs.switched(channels=3, frame_values=128), AXES_CODES)
    recording, warnings = read(PREAMBLE + whole[:1500] + whole[1501:], channels="3,1")
    assert (np.median(np.abs(recording.codes - AXES_CODES[:, [2, 0]]), axis=0) <= 3).all()
    assert "1 gap" in warnings


def test_a_simulated_capture_reads_back_as_its_recording(tmp_path):
    recording = Recording(AXES_CODES * [0.001, 1, 0.1] + [-1.5, 0, 200], 10_000)
    simulate(designs.logger(channels=AXES), recording, tmp_path / "run.dr")
    assert read_recording(tmp_path / "run.dr", channels="all").values == pytest.approx(recording.values)


@pytest.mark.parametrize("write", [export, reconstruct])
@pytest.mark.parametrize(("channels", "names"), [(None, ("value",)), (AXES, ("Ax", "ch2", "T"))])
def test_only_the_signals_of_our_own_tables_are_channels(tmp_path, write, channels, names):
    design = designs.logger(channels=channels) if channels else designs.logger(range=(-1.5, 2.595))
    (tmp_path / "run.dr").write_bytes(PREAMBLE + stream(design, AXES_CODES if channels else CODES))
    write(tmp_path / "run.dr", tmp_path / "run.csv", **({"estimator": "fill"} if write is reconstruct else {}))
    recording = read_recording(tmp_path / "run.csv", channels="all")
    assert (recording.names, recording.rate_hz) == (names, 10_000)
    assert recording.values == pytest.approx(read_recording(tmp_path / "run.dr", channels="all").values)


def test_the_ticks_of_an_export_are_no_channel_when_they_start_again(read):
    rows = "".join(f"{4 * n},{n / 250},{n % 7},{n % 7 / 2},250\n" for n in range(100))
    table = f"tick,time_s,code,value,rate_hz\n# segment 1\n{rows}# segment 2\n{rows}"
    assert read(table, channels="all")[0].names == ("value",)
    assert read(table.title().replace("\n", ",\n"), channels="all")[0].names == ("Value",)
    assert read(table, channel="code")[0].values[:3].tolist() == [0, 1, 2]


def test_a_rate_in_another_programs_table_is_a_channel(read):
    table = "time_s,volts,rate_hz\n" + "".join(f"{n / 10},{n % 3},{50 + n % 2}\n" for n in range(50))
    assert read(table, channels="all")[0].names == ("volts", "rate_hz")


def test_a_wav_that_reconstruct_scaled_says_so_when_it_is_read_back(tmp_path):
    design = designs.logger(range=(-5, 5), sigma=0.01, unit="V")
    (tmp_path / "run.dr").write_bytes(PREAMBLE + stream(design))
    reconstruct(tmp_path / "run.dr", tmp_path / "run.wav", estimator="fill")
    with pytest.warns(DualrateWarning, match=r"1\.0 stands for 8 V"):
        read_recording(tmp_path / "run.wav")
