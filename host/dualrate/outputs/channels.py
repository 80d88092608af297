"""The channels of a segment that the user chose with `channel`: one, or else all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dualrate.format.description import Description
from dualrate.support.errors import DualrateError
from dualrate.support.text import printable

if TYPE_CHECKING:
    from dualrate.stream.unpacking import Piece

ChannelChoice = int | str | None
"""A number from 1 or a name. None takes every channel."""


@dataclass(frozen=True)
class Selection:
    description: Description
    """Of the chosen channels alone."""
    index: int | None = None
    """Which of the stream's channels it is, from 0. None if it is all of them."""

    def take(self, piece: "Piece") -> "Piece":
        if self.index is None:
            return piece
        samples, coding = piece.samples.channel(self.index), self.description.coding
        if samples.spending and coding and coding.bounds_codes:
            # Under an error bound each channel has its own step, and the decoder gives the largest.
            steps = samples.spending.step_codes * coding.fixed_steps[self.index] / max(coding.fixed_steps)
            samples = replace(samples, spending=samples.spending._replace(step_codes=steps))
        return replace(piece, samples=samples, sigma_codes=(piece.sigma_codes[self.index],))


def select(description: Description, channel: ChannelChoice, source: str, remedy: str = "") -> Selection:
    """`source` names the stream in the error for a wrong channel, and `remedy` ends that error."""
    if channel is None:
        return Selection(description)
    labels = description.labels
    if (index := _find(labels, str(channel))) is None:
        choices = ", ".join(f"{number} ({label})" for number, label in enumerate(labels, 1))
        raise DualrateError(printable(f"{source} has no channel {str(channel)!r}; --channel takes {choices}{remedy}"))
    if len(labels) == 1:
        return Selection(description)
    # The label still tells an unnamed channel from the others, once it stands alone.
    return Selection(description.with_channels([replace(description.channels[index], name=labels[index])]), index)


def caption(label: str, unit: str) -> str:
    """Such as `Ax (g)`, safe to print."""
    return printable(f"{label} ({unit})" if unit else label)


def names(description: Description) -> tuple[str, ...]:
    """What a file for another tool calls each channel."""
    return description.labels if description.other_channels else (description.name.strip() or "signal",)


def captions(description: Description) -> tuple[str, ...]:
    return tuple(map(caption, names(description), (channel.unit for channel in description.channels)))


def ranges(description: Description) -> list[tuple[float, float]]:
    """For each channel, the values of the lowest and the highest code."""
    code_max = (1 << description.adc_bits) - 1
    return [(each.lowest_value, each.lowest_value + each.code_step * code_max) for each in description.channels]


def have_other_channels(one: Description, other: Description) -> bool:
    """Whether two streams differ in their channels' number, names or units. Two single channels never do."""
    return bool(one.other_channels or other.other_channels) and captions(one) != captions(other)


def _find(labels: Sequence[str], wanted: str) -> int | None:
    """A number comes before a name, as for a recording. Case matters only where two labels differ in nothing else."""
    numbers = [str(number) for number in range(1, len(labels) + 1)]
    folded = [label.strip().casefold() for label in labels]
    for keys, key in ((numbers, wanted.strip()), (labels, wanted), (folded, wanted.strip().casefold())):
        if keys.count(key) == 1:
            return keys.index(key)
    return None
