"""Which of a file's groups, and which of that group's channels, are read."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from dualrate_gen.recordings.request import Request, excerpt, find_name, listed


class Group(NamedTuple):
    """A sheet, a TDMS group, or the arrays of one length."""

    name: str
    length: int
    channels: Sequence[str] = ()


def choose_group(request: Request, groups: Sequence[Group], noun: str) -> int:
    """The index of the one that --group names, or of the one that has the named channel, or else of the longest."""
    names = [group.name for group in groups]
    if request.group is not None:
        if (chosen := find_name(request.group, names)) is None:
            raise request.error(f"it has no {noun} {excerpt(str(request.group))}; --group takes {listed(names)}")
    else:
        fitting = [at for at, group in enumerate(groups) if _has_named_channel(request, group)] or range(len(groups))
        chosen = max(fitting, key=lambda at: groups[at].length)
        if len(fitting) > 1:
            request.warn(
                f"of its {len(groups)} {noun}s, {excerpt(names[chosen])} was read, as none is longer; "
                f"--group takes {listed(names)}"
            )
    if len(groups) > 1:
        request.conclude(noun, f"{chosen + 1} of {listed(names)}")
    return chosen


def _has_named_channel(request: Request, group: Group) -> bool:
    wanted = [each for each in request.wanted(group.channels) if not str(each).isdecimal()]
    return any(find_name(each, group.channels) is not None for each in wanted)


def choose_channels(request: Request, names: Sequence[str], digital: Container[int] = ()) -> Sequence[int]:
    """Indices in `names`. Those in `digital` are read only if they are asked for, or if there are no others."""
    if not names:
        raise request.error("it holds no samples; record it again, or choose another")
    positions = request.pick_channels(names)
    analog = [position for position in range(len(names)) if position not in digital]
    if not request.takes_all and not request.takes_default:
        return positions
    if not analog:
        request.warn("it has only digital channels, which hold logic levels and not a measured signal")
    elif request.takes_default:
        request.positions = analog[:1]
    elif len(analog) < len(names):
        request.positions = analog
        request.warn(
            f"--channels all leaves out its digital channels, {len(names) - len(analog)} of {len(names)}; "
            "to read one, name it in the list"
        )
    return request.positions
