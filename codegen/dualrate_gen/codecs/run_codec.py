"""What the rice and ladder codecs share: each buffer of the queue becomes one frame of runs and Rice-coded values."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from dualrate.format.envelope import FRAMES_PER_HEADER, FRAMES_PER_STATUS, Kind
from dualrate.support.arrays import Ints, columns
from dualrate_gen.boards import Hardware
from dualrate_gen.codecs.framing import Counting, buffer_bounds, is_limited
from dualrate_gen.codecs.rice_coding import encode_data
from dualrate_gen.framer import Framer, max_header_bytes
from dualrate_gen.plan import Codec, Plan, Selection

# Upper bounds for an encoded header frame of version 1 with a status frame, and for a status frame of any version.
_HEADER_AND_STATUS_BYTES, _STATUS_BYTES = 400, 96


class RunCodec(Codec):
    @abstractmethod
    def sequences(self, ticks: Ints, values: Ints) -> list[tuple[Ints, int, bool]]:
        """One channel of one frame as sequences: their stored values, their width, and whether they are predicted."""

    def scratch_bytes(self, plan: Plan) -> int:
        values, no_values = self.design.frame_values, np.zeros(0, np.int64)
        value_bits = max(width for _, width, _ in self.sequences(no_values, no_values))
        # The count of runs, then a flag, a stride and a length for each, in Elias gamma codes.
        run_bits = 16 + (self.buffer_runs + 1) * (22 + 25)
        # A partition has a header of 8 bits, and each band may add a partition.
        channel_bits = values * value_bits + 8 * (values // 64 + 10)
        return 15 + plan.description.version + (run_bits + self.design.channel_count * channel_bits + 7) // 8

    def max_written_bytes(self, plan: Plan) -> int:
        following = _HEADER_AND_STATUS_BYTES
        if plan.description.version > 1:
            following = max_header_bytes(plan.description, self.design.frame_bytes) + _STATUS_BYTES
        return self.scratch_bytes(plan) + self.scratch_bytes(plan) // 254 + 8 + following

    def rice_cycles(self, plan: Plan, board: Hardware, stride: int, extra_bits: float, bands: int = 1) -> float:
        """Cycles per tick to Rice-code and send a sample every `stride` ticks.

        A value has `extra_bits` extra. Each of a channel's `bands` is a sequence of its own in every frame.
        """
        costs, step_ticks = board.costs("engine"), max(self.block_ticks, stride)
        full_ticks = -(-plan.min_full_frame_values * stride // step_ticks) * step_ticks
        sending = (costs["byte"] + board.cycles.byte_on(plan.design.link)) * (self.design.adc_bits + extra_bits) / 8
        frame_ticks = min(full_ticks, plan.frame_age_ticks + stride)
        channels, rice = self.design.channel_count, board.costs("rice")
        framing = costs["frame"] + (channels * bands - 1) * rice["sequence"]
        return channels * (rice["value"] + sending) / stride + framing / frame_ticks

    def frames(self, plan: Plan, sampled: Selection, ticks: int, framer: Framer) -> Iterator[bytes]:
        return self.kept_frames(plan, sampled, self.select(sampled), ticks, framer)

    def kept_frames(
        self, plan: Plan, sampled: Selection, kept: Selection, ticks: int, framer: Framer
    ) -> Iterator[bytes]:
        """This follows the schedule of status frames and headers in dr_framing.c."""
        edges, strides, counting = np.append(kept.ticks, kept.end_tick), kept.strides, Counting(plan, sampled, kept)
        frames = end_tick = last_sent_clipped = 0
        counters = counting.at(0, 0)
        reported_tick = reported_frames = reported_clipped = described_frames = 0

        def status() -> bytes:
            nonlocal last_sent_clipped
            last_sent_clipped = counters.clipped
            return framer.status(end_tick, frames, counters)

        may_end = np.flatnonzero(edges % self.block_ticks == 0)
        for first, end, is_full in buffer_bounds(plan, edges, strides, may_end):
            # While a frame stays open for over a second, new clipping is reported once a second in a status frame.
            checkpoint = first
            while plan.frame_age_ticks > plan.status_ticks:
                after = np.searchsorted(may_end, np.searchsorted(edges, edges[checkpoint] + plan.status_ticks))
                if after == len(may_end) or (checkpoint := int(may_end[after])) > end - is_full:
                    break
                counters = counting.at(edges[checkpoint], edges[checkpoint - 1])
                if counters.clipped != last_sent_clipped:
                    yield status()

            first_tick, end_tick = int(edges[first]), int(edges[end])
            kind = Kind.LIMITED_DATA if is_limited(kept, first_tick, int(edges[end - 1])) else Kind.DATA
            sequences = [
                sequence
                for values in columns(kept.values[first:end])
                for sequence in self.sequences(kept.ticks[first:end], np.ascontiguousarray(values))
            ]
            yield framer.data(kind, frames, first_tick, encode_data(strides[first:end], sequences))
            frames += 1
            counters = counting.at(edges[end], edges[end - 1])

            worth_reporting = frames - reported_frames >= FRAMES_PER_STATUS or counters.clipped != reported_clipped
            if end_tick - reported_tick >= plan.status_ticks and worth_reporting:
                if frames - described_frames >= FRAMES_PER_HEADER:
                    described_frames = frames
                    yield framer.header
                yield status()
                reported_tick, reported_frames, reported_clipped = end_tick, frames, counters.clipped
        yield status()
        yield framer.end(frames, ticks)
