"""`capture --split`: each file stands alone, and together they are the unsplit capture."""

import shutil
import warnings
from itertools import pairwise

import numpy as np
import pytest

import dualrate
import dualrate_gen
from bench.scripted_port import capture_script
from dualrate import DualrateError, DualrateWarning
from dualrate.capturing.series_writer import SeriesWriter
from dualrate.format.envelope import Kind
from dualrate.plotting.live import Tail
from dualrate.stream.series import group_by_capture
from support import designs
from support.mock_board import MockBoard
from support.streams import CODES, frames_of, plan_of, spans_of
from support.timed import captured, timed

pytestmark = pytest.mark.filterwarnings("error::dualrate.DualrateWarning")

KINDS = {
    "logger": ("logger", {}),
    "switched": ("switched", {}),
    "lookback": ("lookback", {}),
    "bit rate": ("coded", {"frame_bytes": 48}),
    "three channels, cut within ticks": ("bounded", {"channels": 3, "frame_bytes": 48}),
    "two channels, cut within blocks": ("coded", {"channels": 2, "frame_bytes": 48, "bitrate": 60_000}),
}
PLAN = plan_of("logger")


def run_of(kind, ticks=6000, **segment):
    mode, settings = KINDS[kind]
    plan = plan_of(mode, **settings)
    return plan, frames_of(plan, designs.bursts(ticks, height=300, channels=settings.get("channels", 1)), **segment)


@pytest.fixture
def quiet():
    warnings.simplefilter("ignore", DualrateWarning)


@pytest.fixture
def series(tmp_path):
    """Six files of 1,000 ticks."""
    return captured(timed(PLAN, frames_of(PLAN, CODES[:6000])), tmp_path / "run.dr", split_s=0.1)


def assert_same(one, other):
    assert (one.first_tick, one.end_tick, one.gaps) == (other.first_tick, other.end_tick, other.gaps)
    for name in ("ticks", "strides", "codes", "estimate", "times_utc"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def assert_tile(files, whole):
    alone = [dualrate.read_capture(path, estimator="fill") for path in files]
    assert (alone[0].first_tick, alone[-1].end_tick) == (whole.first_tick, whole.end_tick)
    assert all(early.end_tick == late.first_tick for early, late in pairwise(alone))
    assert [gap for each in alone for gap in each.gaps] == whole.gaps
    np.testing.assert_array_equal(np.concatenate([each.ticks for each in alone]), whole.ticks)
    np.testing.assert_allclose(np.concatenate([each.codes for each in alone]), whole.codes, rtol=0, atol=1e-9)
    return alone


@pytest.mark.parametrize("kind", KINDS)
def test_each_file_holds_its_own_ticks_and_together_they_are_the_unsplit_capture(tmp_path, kind):
    arrivals = timed(*run_of(kind, start_tick=37))
    files, single = captured(arrivals, tmp_path / "run.dr", split_s=0.1), captured(arrivals, tmp_path / "one.dr")
    assert [path.name for path in files] == [f"run-000{number}.dr" for number in range(1, 7)]
    whole = dualrate.read_capture(single)
    assert [each.first_tick for each in assert_tile(files, whole)] == list(range(37, 6037, 1000))
    for summary in map(dualrate.info, files):
        assert [summary[key] for key in ("segments", "ticks", "lost_frames", "damaged_bytes")] == [1, 1000, 0, 0]
        assert summary["segment_list"][0]["started"]
    assert_same(dualrate.read_capture(files[::-1]), whole)
    assert dualrate.info(files) == dualrate.info(single)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("split_s", [0.003, 0.0777])
@pytest.mark.parametrize("kind", KINDS)
def test_cuts_among_losses_lose_nothing_more(tmp_path, kind, split_s):
    plan, frames = run_of(kind, 8000, ended=False)
    arrivals = timed(plan, frames, unplugged=range(1400, 2500), lost=list(spans_of(frames))[3::29])
    files, single = captured(arrivals, tmp_path / "run.dr", split_s=split_s), captured(arrivals, tmp_path / "one.dr")
    whole = dualrate.read_capture(single, estimator="fill")
    assert len(files) > 2 and len(whole.gaps) > 1
    assert_tile(files, whole)
    assert_same(dualrate.read_capture(files, estimator="fill"), whole)
    assert dualrate.info(files) == dualrate.info(single)


@pytest.mark.parametrize("first_ticks", [2000, 2600])
def test_the_time_is_summed_over_resets(tmp_path, first_ticks):
    first = frames_of(PLAN, CODES[:first_ticks], ended=False, run_id=7)
    arrivals = timed(PLAN, first) + timed(PLAN, frames_of(PLAN, CODES[:5000]), after_s=3)
    with pytest.warns(DualrateWarning, match="was reset"):
        summary = capture_script(arrivals, tmp_path / "run.dr", split_s=0.1, seconds=0.401)
    files = sorted(tmp_path.iterdir())
    assert [dualrate.info(path)["ticks"] for path in files] == [1000, 1000, 1000, 1000, 10]
    assert [dualrate.info(path)["segments"] for path in files] == [1, 1, 1 + (first_ticks > 2000), 1, 1]
    assert summary == dualrate.info(files) == dualrate.info(captured(arrivals, tmp_path / "one.dr", seconds=0.401))


@pytest.mark.usefixtures("quiet")
def test_a_capture_that_stops_in_a_gap_does_not_need_its_finished_files(tmp_path, monkeypatch):
    close = SeriesWriter.close
    monkeypatch.setattr(SeriesWriter, "close", lambda writer: (close(writer), (tmp_path / "run-0001.dr").unlink()))
    arrivals = timed(PLAN, frames_of(PLAN), unplugged=range(3000, 5000))
    summary = capture_script(arrivals, tmp_path / "run.dr", split_s=0.1, seconds=0.35)
    assert (summary["samples"], summary["ticks"], summary["gaps"]) == (2800, 3500, [[2800, 3500]])


def test_the_plot_of_one_file_counts_no_repeated_sample(tmp_path):
    files = captured(timed(PLAN, frames_of(PLAN)), tmp_path / "run.dr", split_s=0.0777)
    title = dualrate.plot(files[1], tmp_path / "out.svg", estimator="fill").get_suptitle()
    assert "777 samples of 777 ticks at 10 kHz (100.0%)" in title


def test_a_missing_file_is_a_gap_that_blames_no_cable(series):
    with pytest.warns(DualrateWarning) as caught:
        run = dualrate.read_capture(series[:2] + series[3:], estimator=None)
    missing, gap = (str(each.message) for each in caught)
    assert "1 file of the series is missing between" in missing and "run-0004.dr" in missing
    assert "A file of the series is missing" in gap and "link" not in gap
    ((first, end),) = run.gaps
    assert 2000 <= first < end <= 3000 and (run.first_tick, run.end_tick) == (0, 6000)
    np.testing.assert_array_equal(run.codes, CODES[run.ticks])


@pytest.mark.usefixtures("quiet")
def test_a_reset_within_a_missing_file_is_not_taken_for_a_gap(tmp_path):
    """Both runs have the same header, and the second is further on by the time that it is seen."""
    arrivals = timed(PLAN, frames_of(PLAN, CODES[:1500], ended=False)) + timed(PLAN, frames_of(PLAN), after_s=1)
    files = captured(arrivals, tmp_path / "run.dr", split_s=0.1)
    parts = dualrate.info([files[0], files[-1]])["segment_list"]
    assert [(part["ticks"] > 0, part["gaps"]) for part in parts] == [(True, [])] * 2


@pytest.mark.parametrize("lost_bytes", [3, 700])
def test_a_file_that_lost_its_end_costs_only_that(series, lost_bytes):
    series[1].write_bytes(series[1].read_bytes()[:-lost_bytes])
    with pytest.warns(DualrateWarning) as caught:
        run = dualrate.read_capture(series, estimator=None)
    assert any("run-0002.dr" in str(each.message) for each in caught)
    assert run.end_tick == 6000 and all(1000 <= first < end <= 2000 for first, end in run.gaps)
    assert bool(run.gaps) == (lost_bytes > 100)
    np.testing.assert_array_equal(run.codes, CODES[run.ticks])


def test_a_file_given_twice_or_as_a_copy_is_read_once(series, tmp_path):
    copy = shutil.copy(series[2], tmp_path / "copy.dr")
    with pytest.warns(DualrateWarning) as caught:
        assert dualrate.info([*series, series[0], copy]) == dualrate.info(series)
    assert ["more than once" in str(caught[0].message), "is a copy of" in str(caught[1].message)] == [True, True]


def test_other_captures_are_segments_in_the_order_of_their_starts(series, tmp_path):
    later = captured(timed(PLAN, frames_of(PLAN, CODES[:2500]), after_s=60), tmp_path / "later.dr", split_s=0.1)
    with pytest.warns(DualrateWarning, match="2 different captures"):
        parts = dualrate.info([*later, *series])["segment_list"]
    assert [(part["ticks"], part["pause_s"]) for part in parts] == [(6000, None), (2500, 59.4)]


def test_files_joined_by_cat_give_what_each_gives_alone(series, tmp_path):
    (joined := tmp_path / "all.dr").write_bytes(b"".join(path.read_bytes() for path in series[1:4]))
    parts = dualrate.info(joined)["segment_list"]
    assert [(part["first_tick"], part["end_tick"]) for part in parts] == [(1000, 2000), (2000, 3000), (3000, 4000)]


def test_bare_files_go_on_from_each_other_even_within_a_frame(tmp_path):
    stream = b"".join(frames_of(PLAN))
    for number, (first, end) in enumerate(pairwise([0, 1111, 3333, len(stream)]), 9):
        (tmp_path / f"LOG{number}.TXT").write_bytes(stream[first:end])
    np.testing.assert_array_equal(dualrate.read_capture(tmp_path / "LOG*.TXT", estimator=None).codes, CODES)


def test_a_bare_file_after_a_capture_is_read_with_a_warning_that_it_is_not_checked(series, tmp_path):
    (bare := tmp_path / "LOG.TXT").write_bytes(b"".join(frames_of(PLAN, CODES[:900])))
    with pytest.warns(DualrateWarning) as caught:
        assert [part["ticks"] for part in dualrate.info([*series, bare])["segment_list"]] == [6000, 900]
    assert "LOG.TXT is a bare stream that follows a capture" in str(caught[-1].message)


def test_the_commands_take_names_or_a_pattern_and_protect_every_input(command, series, tmp_path):
    names = [path.name for path in series]
    assert command("export", *names, "-o", "names.csv").status == 0
    done = command("export", "run-*.dr", "-o", "pattern.csv")
    assert 'dualrate reconstruct "run-*.dr" -o run-estimate.wav' in done.err
    assert (tmp_path / "names.csv").read_bytes() == (tmp_path / "pattern.csv").read_bytes()
    done = command("info", *names)
    assert done.out.startswith("run-0001.dr … run-0006.dr: 1 segment, 6,000 samples") and 'plot "run-*.dr"' in done.err
    assert command("reconstruct", *names, "-o", "all.npy", "--estimator", "fill").status == 0
    np.testing.assert_array_equal(np.load(tmp_path / "all.npy"), CODES[:6000])
    assert command("plot", *names, "-o", "all.png", "--estimator", "fill").status == 0
    assert "no file matches other-*.dr" in command("info", "other-*.dr").err
    series[3].rename(tmp_path / "run-0004.csv")
    assert "is also an input" in command("export", "run-*", "-o", "run-0004.csv", "--force").err


def test_a_series_is_one_recording_and_other_files_are_their_own(series, tmp_path):
    np.testing.assert_array_equal(dualrate_gen.read_recording(tmp_path / "run-*.dr").values, CODES[:6000])
    np.save(other := tmp_path / "other.npy", CODES)
    assert group_by_capture([series[0], other, *series[1:]]) == [series, [other]]
    with pytest.raises(DualrateError, match="only the files of a capture"):
        dualrate_gen.read_recording([other, series[0]], rate_hz=1000)


def test_no_file_of_an_older_series_is_overwritten_or_left_to_mix_in(series, tmp_path):
    series[0].unlink()
    before, short = [path.read_bytes() for path in series[1:]], timed(PLAN, frames_of(PLAN, CODES[:2500]))
    with pytest.raises(DualrateError, match=r"run-0002.dr already exists.*--force"):
        capture_script(short, tmp_path / "run.dr", split_s=0.1)
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == before

    series[1].write_text("someone's notes", encoding="utf-8")
    files = captured(short, tmp_path / "run.dr", split_s=0.1, force=True)
    assert files == series[:4] and files.pop(1).read_text(encoding="utf-8") == "someone's notes"
    assert dualrate.info(files)["ticks"] == 2500


def test_a_cut_whose_file_cannot_be_opened_costs_nothing(tmp_path, monkeypatch):
    def arrivals():
        for arrival in timed(PLAN, frames_of(PLAN)):
            if (tmp_path / "run-0003.dr").exists():
                monkeypatch.setattr("dualrate.capturing.series_writer.numbered", lambda *_: tmp_path / "no" / "x.dr")
            yield arrival

    with pytest.warns(DualrateWarning, match=r"cannot write.*goes on in.*run-0003.dr"):
        capture_script(arrivals(), tmp_path / "run.dr", split_s=0.1)
    assert [dualrate.info(path)["ticks"] for path in sorted(tmp_path.iterdir())] == [1000, 1000, 4001]


@pytest.mark.parametrize(("words", "message"), [(("-o", "-"), "standard output"), (("--split", "0"), "is not a time")])
def test_a_bad_split_is_refused_before_the_port_is_opened(command, words, message):
    done = command("capture", "no-port", "-o", "run.dr", "--split", "1h", *words)
    assert (done.status, message in done.err) == (1, True)


def test_the_command_splits_a_real_port_and_the_live_view_follows(command, tmp_path):
    with MockBoard(tmp_path, PLAN) as board:
        done = command("capture", board.port, "-o", "run.dr", "--split", "250ms")
    assert (done.status, "to run-*.dr: 6,001 samples" in done.err) == (0, True)
    assert [dualrate.info(path)["ticks"] for path in sorted(tmp_path.glob("run-*"))] == [2500, 2500, 1001]
    with (tmp_path / "run-0001.dr").open("rb") as file:
        (tail := Tail(file)).read()
    assert (tail.segment.number, tail.segment.end_tick, tail.segment.gaps()) == (1, 6001, [])


def test_files_stand_alone_even_if_the_header_was_only_lent(tmp_path):
    arrivals = [each for each in timed(PLAN, frames_of(PLAN)) if each.data[1] != Kind.HEADER]
    files = captured(arrivals, tmp_path / "run.dr", split_s=0.25, design=PLAN.design)
    alone = [dualrate.read_capture(path, estimator=None).codes for path in files]
    assert list(map(len, alone)) == [2500, 2500, 1001]
    np.testing.assert_array_equal(np.concatenate(alone), CODES)


def test_the_name_that_was_split_leads_to_its_series(tmp_path):
    (tmp_path / "week-0001.dr").touch()
    with pytest.raises(DualrateError, match=r"give .*week-\*\.dr"):
        dualrate.info(tmp_path / "week.dr")
