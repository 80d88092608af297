"""The words for a segment's clipping and for the causes of its gaps, shared by every command."""

from collections.abc import Sequence

from dualrate.stream.segment import Segment, Span
from dualrate.support.text import counted, printable


def describe_clipping(clipped: int, where: str = "", labels: Sequence[str] = ()) -> str:
    """`labels` names the channels that clip, if there are several."""
    conversions = counted(clipped, "conversion") + (f" of {printable(', '.join(labels))}" if labels else "")
    return f"the input clips: {conversions}{where} at an end of the ADC's range; lower the gain, or move the bias"


def summarise_clipping(segment: Segment) -> str:
    """For a title or a status line: `12 clipped`, or `12 clipped in Ax, Az`."""
    labels = printable(", ".join(segment.clipped_labels))
    return f"{segment.clipped:,} clipped" + (f" in {labels}" if labels else "")


def describe_holding(ticks: int, where: str = "") -> str:
    return (
        f"the credit ran out for {counted(ticks, 'tick')}{where}, where ĝ is only the signal's last level; "
        "raise the bit rate, or design from a recording of this signal"
    )


def loss_causes(segment: Segment, span: Span | None = None) -> dict[str, str]:
    """Each cause of the gaps in a span of ticks, or in the whole segment, with its remedy.

    The keys are "missed", "dropped", "link", "file" and "unknown". The counts are those of the whole segment.
    """
    kinds = segment.loss_kinds
    if span:
        first, end = span[0] + segment.lead_ticks, span[1] + segment.reach_ticks
        kinds = {loss.kind for loss in segment.losses if loss.first_tick < end and loss.end_tick > first}
    causes, lost_frames = {}, "frames" in kinds
    if "file" in kinds:
        causes["file"] = "a file of the series is missing or cut short; give all of them, if you have them"
    # Only a missed conversion skips ticks and no sequence number. One may also hide among lost frames.
    if "ticks" in kinds or (segment.missed and (lost_frames or not span)):
        deadlines = f" ({counted(segment.missed, 'deadline')})" if segment.missed else ""
        causes["missed"] = f"the board missed conversions{deadlines}; design for a lower rate"
    if not lost_frames:
        return causes
    if segment.dropped:
        causes["dropped"] = _describe_dropping(segment)
    if segment.link_lost_frames:
        frames = counted(segment.link_lost_frames, "frame")
        causes["link"] = f"the link lost {frames}; check the cable and the host's load"
    if (unknown := segment.lost_frames - segment.dropped - segment.link_lost_frames - segment.unread_frames) > 0:
        causes["unknown"] = (
            f"{counted(unknown, 'frame')} went missing on the link or in the board's queue, and no status frame "
            "says which; `dualrate-hil check` tests both"
        )
    return causes


def _describe_dropping(segment: Segment) -> str:
    frames = counted(segment.dropped, "frame")
    # Older `lookback` firmware drops each frame that a miss touches, so it never skips ticks without a frame.
    if segment.description.transform and segment.missed and "ticks" not in segment.loss_kinds:
        return (
            f"the board dropped {frames}, because of missed conversions or a full queue; "
            "design for a lower rate, and emit and flash the firmware again"
        )
    return (
        f"the board's queue was full, so it dropped {frames}; "
        "lower the budget, or speed up the link, this host or the board's main loop"
    )
