"""The power fails at every step of programming and erasing, and leaves that page or sector in any state."""

from itertools import count, cycle

import numpy as np
import pytest

from dualrate.format.decoder import FrameDecoder
from dualrate.format.flash_log import JOURNAL_ADDRESS, LOG_ADDRESS, LOG_PAGES, PAGE_BYTES, PAYLOAD_BYTES, SECTOR_BYTES
from dualrate.format.frames import Data
from dualrate.support.errors import DualrateError
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from dualrate_gen.resources import flash as flash_limits, link
from support import designs
from support.flash import SLOWEST, WAYS_TO_TEAR, CompiledLog, log_in, new_flash, tear


def frames(size, seed, longest=400):
    """A stream of about this size, as an engine gives it: a zero, then frames that each end with one."""
    random = np.random.default_rng(seed)
    stream = random.integers(1, 256, size, np.uint8)
    ends = np.cumsum(random.integers(5, longest, size))
    stream[[0, *ends[ends < size - 5], -1]] = 0
    return stream.tobytes()


def split(stream):
    return list(filter(None, stream.split(b"\0")))


def steadily(stream, bytes_per_second):
    """Each frame arrives whole."""
    ends = np.flatnonzero(np.frombuffer(stream, np.uint8) == 0)
    return ends[np.searchsorted(ends, np.arange(len(stream)))] / bytes_per_second


def cuts(log, flash, ways, *arguments, **settings):
    """For each step of a power-up, and each of `ways(step)`: the session, and the flash that the cut leaves."""
    for step in count(1):
        cut = flash.copy()
        session = log.power_up(cut, *arguments, cut_step=step, **settings)
        if session.steps < step:
            return
        after = cut[session.address : session.address + session.size].copy()
        for way in ways():
            cut[session.address : session.address + session.size] = after
            tear(cut, session, way)
            yield session, cut


def every_way():
    return WAYS_TO_TEAR


def one_way():
    ways = cycle(WAYS_TO_TEAR)
    return lambda: [next(ways)]


@pytest.fixture(scope="module")
def stopping(tmp_path_factory):
    return CompiledLog(designs.coded("pico", link="flash"), tmp_path_factory.mktemp("stop"))


@pytest.fixture(scope="module")
def overwriting(tmp_path_factory):
    design = designs.coded("pico", link="flash", when_full="overwrite")
    return CompiledLog(design, tmp_path_factory.mktemp("overwrite"))


def sweep(log):
    """A slow stream, so that drafts fill the journal's sectors, and then a fast one that outlasts a step of pages."""
    earlier, stream, later = frames(700, 1), frames(19_000, 2), frames(900, 3)
    arrivals_s = np.minimum(steadily(stream, 120), 20 + steadily(stream, 6000))
    flash, stored, steps = new_flash(0x5A), split(earlier), 0
    log.power_up(flash, earlier)
    for session, cut in cuts(log, flash, every_way, stream, arrivals_s):
        if session.steps > steps:  # All that any earlier cut had left must still be there.
            steps, at_least = session.steps, len(stored)
        found = log_in(cut)
        kept = split(found.stream)
        assert len(kept) >= at_least and kept == split(earlier + stream)[: len(kept)] and not found.damaged_pages
        stored = max(stored, kept, key=len)
        log.power_up(again := cut.copy(), later)
        assert split(log_in(again).stream) == kept + split(later)
    return steps, len(stored) - len(split(earlier + stream))


def cut_again_and_again(log):
    random, flash, stored = np.random.default_rng(0), new_flash(), []
    for run in range(300):
        stream = frames(1500, run)
        session = log.power_up(flash, stream, steadily(stream, 200), cut_step=(step := random.integers(1, 22)))
        if session.steps == step:
            tear(flash, session, random.choice(list(WAYS_TO_TEAR)))
        found = log_in(flash)
        kept = split(found.stream)
        assert kept == stored + split(stream)[: len(kept) - len(stored)] and not found.damaged_pages
        stored = kept
    return len(stored)


def test_cuts_in_a_row_lose_nothing_that_was_stored(stopping):
    assert cut_again_and_again(stopping) > 500


def test_a_cut_at_any_step_loses_no_earlier_byte_and_the_next_run_follows_on(stopping):
    steps, missing_frames = sweep(stopping)
    assert steps > 100 and missing_frames == 0


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("round_up(state.serial + 1u, SECTOR_SLOTS)", "state.serial / SECTOR_SLOTS * SECTOR_SLOTS"),
        ("            state.next++;\n            clear_draft();", "            state.next++;"),
        ("found.draft.crc == record_crc(&found) && ", ""),
    ],
)
def test_the_cuts_find_a_planted_fault(right, wrong, tmp_path):
    def edit(text):
        assert right in text
        return text.replace(right, wrong)

    faulty = CompiledLog(designs.coded("pico", link="flash"), tmp_path, edit)
    with pytest.raises(AssertionError):
        cut_again_and_again(faulty)
        sweep(faulty)


def test_a_full_log_stops_with_all_that_it_promised(stopping):
    stream, flash = frames(2_000_000, 0), new_flash(0)
    assert stopping.power_up(flash, stream).stopped
    found, before = log_in(flash), flash[LOG_ADDRESS:].copy()
    assert stream.startswith(found.stream) and found.used_share == 1
    assert len(found.stream) > flash_limits.log_bytes("stop") - 400
    assert stopping.power_up(flash, frames(1000, 1)).stopped
    assert np.array_equal(flash[LOG_ADDRESS:], before) and log_in(flash) == found


def test_overwriting_keeps_the_newest_through_a_cut_at_any_step(overwriting):
    earlier, stream, flash = frames(2 * LOG_PAGES * PAYLOAD_BYTES - 12_000, 0, 4000), frames(20_000, 1), new_flash()
    overwriting.power_up(flash, earlier, steadily(earlier, 30_000))
    whole, end, firsts = earlier + stream, len(earlier), set()
    for _, cut in cuts(overwriting, flash, one_way(), stream, 60 + steadily(stream, 5000)):
        found = log_in(cut)
        kept = found.stream.rstrip(b"\0")
        first = whole.index(kept[:100])
        assert whole.startswith(kept, first) and first + len(kept) + 1 >= end and not found.damaged_pages
        assert len(kept) > flash_limits.log_bytes("overwrite") - 4400
        end = first + len(kept)
        firsts.add(first)
    assert len(firsts) > 1 and end > len(whole) - 400


def test_a_short_power_up_overwrites_nothing(overwriting):
    earlier, stream, flash = frames(2_000_000, 0), frames(40_000, 1), new_flash()
    overwriting.power_up(flash, earlier, steadily(earlier, 10_000))
    before = log_in(flash)
    overwriting.power_up(flash)
    assert log_in(flash) == before and before.overwritten_bytes
    overwriting.power_up(flash, stream, steadily(stream, 2000))
    assert log_in(flash).stream == before.stream + stream


def test_an_erase_that_is_cut_leaves_all_of_the_log_or_none(stopping):
    stream, later, flash, outcomes = frames(30_000, 0), frames(900, 1), new_flash(), set()
    stopping.power_up(flash, stream)
    for _, cut in cuts(stopping, flash, every_way, erases_log=True):
        kept = split(log_in(cut).stream)
        assert kept in ([], split(stream))
        outcomes.add(len(kept))
        stopping.power_up(again := cut.copy(), later)
        assert split(log_in(again).stream) == kept + split(later)
    assert len(outcomes) == 2


@pytest.mark.parametrize("address", [JOURNAL_ADDRESS + SECTOR_BYTES, LOG_ADDRESS + SECTOR_BYTES])
def test_a_worn_sector_is_passed_over(stopping, address):
    stream, flash = frames(20_000, 0), new_flash()
    session = stopping.power_up(flash, stream, steadily(stream, 500), worn_first=address, worn_end=address + 4096)
    assert not session.stopped and log_in(flash).stream == stream


@pytest.mark.parametrize("worn_first", [JOURNAL_ADDRESS, LOG_ADDRESS])
def test_a_flash_that_stops_taking_data_stops_the_log_and_keeps_it(overwriting, worn_first):
    stream, flash = frames(5000, 0), new_flash()
    overwriting.power_up(flash, stream)
    assert overwriting.power_up(flash, frames(5000, 1), worn_first=worn_first, worn_end=2**32 - 1).stopped
    assert log_in(flash).stream.startswith(stream)


def test_a_page_that_decays_is_counted_and_costs_only_its_own_frame(stopping):
    stream, flash = frames(20_000, 0), new_flash()
    stopping.power_up(flash, stream)
    flash[LOG_ADDRESS + 9 * PAGE_BYTES + 100] ^= 0x10
    found = log_in(flash)
    assert found.damaged_pages == 1 and len(set(split(stream)) - set(split(found.stream))) == 1


def fastest(when_full, **settings):
    """The highest bit rate that the designer accepts, with the deepest token bucket."""
    shape = {"link": "flash", "when_full": when_full, "rate_hz": 50_000, "step": 1} | settings
    shape |= {"allowance_bytes": 1 << 20, "max_credit_bytes": 1 << 20, "low_credit_bytes": 1}
    capacity = link.capacity(quantise(designs.coded("pico", bitrate=8e6, **shape)))
    return designs.coded("pico", bitrate=int(8 * capacity), **shape)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fastest("overwrite"),
        lambda: fastest("stop"),
        lambda: designs.coded("pico", link="flash", bitrate=1500, frame_age_s=1.1),
        lambda: designs.coded("pico", link="flash", bitrate=400, frame_age_s=4),
        lambda: designs.logger("pico", link="flash", rate_hz=50),
    ],
    ids=["fastest that overwrites", "fastest", "slow", "long frames", "plain logger"],
)
def test_on_the_slowest_flash_a_cut_costs_no_more_than_the_verdict_says(make, tmp_path):
    log = CompiledLog(make(), tmp_path)
    plan, rate_hz = log.plan, log.plan.timing.rate_hz
    # Noise spends the allowance at once, silence saves up again, and more noise spends that.
    seconds = 0.9 if rate_hz > 20_000 else 7
    noise = designs.full_scale_noise(int(seconds * rate_hz))
    stream = run_model(plan, np.concatenate([noise, noise, np.full(len(noise), 2048), noise, noise]))
    data = [(offset, frame.end_tick) for offset, frame in FrameDecoder().locate(stream) if isinstance(frame, Data)]
    ends = np.array([stream.index(0, offset) for offset, _ in data])
    ticks = np.array([0, *(tick for _, tick in data)])
    closing_ticks = ticks[1:] + plan.codec.queue_delay_ticks(plan)
    arrivals_s = closing_ticks[np.minimum(np.searchsorted(ends, np.arange(len(stream))), len(ends) - 1)] / rate_hz
    flash, losses_s = new_flash(), []
    log.power_up(flash)
    for session, cut in cuts(log, flash, lambda: ["noise"], stream, arrivals_s, **SLOWEST):
        saved_tick = ticks[np.searchsorted(ends, len(log_in(cut).stream))] - plan.description.bands.reach_ticks
        losses_s.append(min(session.sampled_us / 1e6, ticks[-1] / rate_hz) - max(saved_tick, 0) / rate_hz)
    limit_s = flash_limits.log_timing(plan).loss_s
    assert 0.4 * limit_s < max(losses_s) <= limit_s
    assert limit_s == 2 or plan.design.frame_age_s > 2


@pytest.mark.parametrize(("share", "keeps_up"), [(1, True), (1.3, False)])
def test_the_slowest_flash_keeps_up_with_the_highest_bit_rate_and_little_more(share, keeps_up, tmp_path):
    log = CompiledLog(fastest("overwrite"), tmp_path)
    bytes_per_second, seconds = share * log.plan.design.bitrate / 8, 600
    stream = frames(int(seconds * bytes_per_second), 0, 2000)
    session = log.power_up(new_flash(), stream, steadily(stream, bytes_per_second), **SLOWEST)
    assert (session.sampled_us / 1e6 < seconds + 5) == keeps_up


def test_a_log_of_a_later_version_asks_for_an_upgrade(tmp_path):
    later = CompiledLog(designs.coded("pico", link="flash"), tmp_path, lambda text: text.replace("0x014C", "0x024C"))
    later.power_up(flash := new_flash(), frames(500, 0))
    with pytest.raises(DualrateError, match=r"version 2.*upgrade"):
        log_in(flash)
