"""A short run written over an older file does not take the old run for its own tail."""

import numpy as np
import pytest

import dualrate
from dualrate.format.envelope import Kind
from dualrate.stream.capture_file import open_capture
from dualrate_gen import read_recording
from support import designs
from support.streams import frames_of, plan_of, status

pytestmark = pytest.mark.filterwarnings("ignore::dualrate.DualrateWarning")

OLD, NEW = designs.bursts(30_000, seed=1), designs.bursts(4000, seed=2)


def power_up(plan, codes, tag, **segment):
    return [b"\0", *frames_of(plan, codes, ended=False, run_tag=tag, **({"cause": 0} | segment))]


def written_over(folder, old, new):
    old, new = b"".join(old), b"".join(new)
    (path := folder / "LOG00012.TXT").write_bytes(new + old[len(new) :])
    return path


def outline(path, **options):
    return [(each.older, each.gaps()) for each in open_capture(path, **options).segments]


@pytest.fixture(scope="module")
def plan():
    return plan_of("logger", link="uart")


@pytest.mark.parametrize("mode", ["logger", "switched", "lookback", "coded", "bounded"])
def test_wherever_the_new_run_ends_the_old_one_is_set_apart(tmp_path, mode):
    plan = plan_of(mode, link="uart")
    old, new = power_up(plan, OLD, 1), b"".join(power_up(plan, NEW, 2))
    for end in range(len(new) // 2, len(new), len(new) // 40):
        path = written_over(tmp_path, old, [new[:end]])
        assert outline(path) == [(False, []), (True, [])]
        assert [each.header.run_tag for each in open_capture(path).segments] == [2, 1]


def test_the_tag_parts_two_runs_whose_frames_go_on_exactly(tmp_path, plan):
    old, new = power_up(plan, OLD, 1), power_up(plan, OLD, 2)
    assert list(map(len, old)) == list(map(len, new))
    first, second = open_capture(written_over(tmp_path, old, new[:12])).segments
    assert (first.end_tick, second.first_tick, second.older, second.cause) == (2000, 2000, True, "reset")


def test_the_user_is_told_and_no_command_takes_the_old_run_unasked(tmp_path, plan, command):
    path = written_over(tmp_path, power_up(plan, OLD, 1), power_up(plan, NEW, 2))
    with pytest.warns(dualrate.DualrateWarning, match="segment 2 seems to be the remainder of an older file"):
        np.testing.assert_array_equal(dualrate.read_capture(path, estimator=None).codes, NEW)
    np.testing.assert_array_equal(read_recording(path).values, NEW)
    assert dualrate.export(path, tmp_path / "out.csv") == len(NEW)
    assert "segment 2, seemingly left from an older file" in command("info", path).out
    old = dualrate.read_capture(path, segment=2, estimator=None)
    np.testing.assert_array_equal(old.codes, OLD[old.first_tick :])


def test_the_old_files_later_power_ups_are_old_too(tmp_path, plan):
    old = [frame for tag in (1, 2, 3) for frame in power_up(plan, OLD[:7000], tag)]
    new = [*power_up(plan, NEW, 4), *power_up(plan, NEW, 5)]
    assert outline(written_over(tmp_path, old, new)) == [(False, [])] * 2 + [(True, [])] * 2


def test_a_new_run_that_left_only_its_header_does_not_own_the_old_one(tmp_path, plan):
    new = power_up(plan, NEW, 2)
    assert outline(written_over(tmp_path, power_up(plan, OLD, 1), [*new[:2], new[2][:20]])) == [(True, [])]


def test_an_old_part_of_another_design_is_named_even_with_no_header(tmp_path, plan):
    other = plan_of("switched", link="uart")
    old, new = power_up(other, OLD, 2), power_up(plan, NEW, 2)
    assert outline(written_over(tmp_path, old, new)) == [(False, []), (True, [])]
    path = written_over(tmp_path, [frame for frame in old if frame[1:2] != bytes([Kind.HEADER])], new)
    with pytest.warns(dualrate.DualrateWarning, match=f"design {other.design_id:08x}, whose header it lacks"):
        assert outline(path) == [(False, [])]
    assert outline(path, design=other.design) == [(False, []), (True, [])]


def test_a_logger_that_starts_late_at_each_power_up_has_no_older_segment(tmp_path, plan):
    runs = [b"".join(power_up(plan, OLD, tag))[late:] for tag, late in ((1, 3000), (2, 3200), (3, 2900))]
    with pytest.warns(dualrate.DualrateWarning, match=r"segment 2 lacks its first 0\.\d+ s, and 1 more"):
        assert outline(written_over(tmp_path, [], runs)) == [(False, [])] * 3
    new = b"".join(power_up(plan, OLD[:9000], 4))[3000:]
    assert outline(written_over(tmp_path, runs, [new]), design=plan.design) == [(False, [])] + [(True, [])] * 3


@pytest.mark.parametrize("link", ["uart", "usb"], ids=["equal tags", "version 1"])
class TestWithoutATagToTell:
    QUIET = np.full(40_000, 2000)

    def test_numbers_that_go_back(self, tmp_path, link):
        plan = plan_of("logger", link=link)
        path = written_over(tmp_path, power_up(plan, OLD, 7), power_up(plan, self.QUIET[:4000], 7))
        assert outline(path) == [(False, []), (True, [])]

    def test_an_end_frame(self, tmp_path, link):
        plan = plan_of("logger", link=link)
        path = written_over(tmp_path, power_up(plan, self.QUIET, 7), frames_of(plan, NEW[:1000], run_tag=7))
        assert outline(path) == [(False, []), (True, [])]

    def test_a_later_header_of_another_run(self, tmp_path, link):
        plan = plan_of("logger", link=link)
        path = written_over(tmp_path, power_up(plan, self.QUIET, 7, cause=3), power_up(plan, NEW[:1000], 7))
        assert outline(path) == [(False, []), (True, [])]
        np.testing.assert_array_equal(dualrate.read_capture(path, estimator=None).codes, NEW[:1000])

    def test_a_counter_that_falls(self, tmp_path, link):
        plan, clipping = plan_of("logger", link=link), np.where(np.arange(11_000) % 2000, 2000, 4095)
        old, new = power_up(plan, self.QUIET, 7), power_up(plan, clipping, 7)
        status_at = [index for index, frame in enumerate(old) if frame[1:2] == bytes([Kind.STATUS])][1]
        for cut in (status_at - 9, status_at):
            path = written_over(tmp_path, [], [*new, *old[cut:]])
            assert outline(path) == [(False, []), (True, [])]
            np.testing.assert_array_equal(dualrate.read_capture(path, estimator=None).codes, clipping)

    def test_a_frame_that_is_cut_where_the_old_run_has_its_own_of_that_number(self, tmp_path, link):
        plan = plan_of("logger", link=link)
        old, new = power_up(plan, OLD, 0), power_up(plan, NEW, 0)
        path = written_over(tmp_path, [], [*new[:9], new[9][:30], old[8][-20:], *old[9:]])
        assert outline(path) == [(False, []), (True, [])]
        np.testing.assert_array_equal(dualrate.read_capture(path, estimator=None).codes, NEW[:1400])

    @pytest.mark.parametrize("before", [0, 20])
    def test_a_packet_that_a_radio_repeats_is_no_other_run(self, tmp_path, link, before):
        frames = power_up(plan_of("logger", link=link), NEW, 7)
        stream, edge = b"".join(frames), len(b"".join(frames[:9]))
        assert outline(written_over(tmp_path, [], [stream[: edge + 30], stream[edge - before :]])) == [(False, [])]

    def test_with_no_other_evidence_the_break_is_named(self, tmp_path, link):
        plan = plan_of("logger", link=link)
        old, new = power_up(plan, OLD, 7), power_up(plan, NEW, 7)
        path, cut = written_over(tmp_path, [], [*new[:9], new[9][:30], old[9][30:], *old[10:]]), len(b"".join(new[:9]))
        with pytest.warns(dualrate.DualrateWarning, match=f"break at byte {cut}. If this file was written over"):
            assert outline(path) == [(False, [(1400, 1600)])]

    def test_lost_frames_are_still_gaps(self, tmp_path, link):
        frames = power_up(plan_of("logger", link=link), OLD, 7)
        kept = [frame for index, frame in enumerate(frames) if index % 10 != 7]
        (tmp_path / "run.dr").write_bytes(b"\x89dualrate\r\n\x1a\n\1\0" + b"".join(kept))
        assert dualrate.info(written_over(tmp_path, [], kept)) == dualrate.info(tmp_path / "run.dr")
        assert len(dualrate.info(tmp_path / "run.dr")["gaps"]) > 10


@pytest.mark.parametrize(("missed", "expected"), [(0, [(False, []), (True, [])]), (1, [(False, [(1000, 1150)])])])
def test_ticks_that_jump_with_no_missed_conversion_are_another_run(tmp_path, missed, expected):
    plan = plan_of("logger")
    first, later = frames_of(plan, OLD[:1000], ended=False), frames_of(plan, OLD[:2000], start_tick=150, ended=False)
    path = written_over(tmp_path, [], [*first, *later[6:], status(plan, 0, 2150, 10, missed=missed)])
    assert outline(path) == expected
