"""One signal with many samples on each line, which looks like a table of many channels."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from dualrate_gen.recordings.request import Request

# Round numbers. Fewer values on a line, or fewer lines, show too little of how the signal runs.
_MIN_ONE_LINE, _MIN_WIDTH, _MIN_LINES = 16, 4, 8
_PROBE_CHARS = 30_000
_LINE = re.compile(r"(?m)^[ \t]*+[\[{]? *+((?:[-+]?[\d.][-+\d.eE]*+(?:[,;\t ]++|(?=[\]}])|$))++)[\]}]?;?[ \t]*+$")


def unwrapper(outline: str, request: Request) -> Callable[[str], str]:
    """A function that gives each sample a line of its own, if the text is wrapped. Otherwise it changes nothing."""
    if request.rows in (None, "wrapped"):
        probe = outline[:_PROBE_CHARS]
        probe = probe[: probe.rfind("\n")] if probe.count("\n") > 1 else probe.rstrip("+-eE")
        lines = _LINE.findall(probe)
        decimal_commas = request.decimal == "comma" or any(re.search(r"\d[;\t]", line) for line in lines[:1])
        cell = re.compile(r"[^;\t ]+" if decimal_commas else r"[^,;\t ]+")
        rows = [cell.findall(line) for line in lines]
        heading = cell.findall(_LINE.split(probe, maxsplit=1)[0].strip().rpartition("\n")[2])
        if request.rows or (sum(map(len, lines)) > len(probe) / 2 and _is_wrapped(rows, heading, request)):
            request.conclude("layout", "several samples on a line, read as one channel")
            return lambda text: _LINE.sub(lambda match: "\n".join(cell.findall(match[1])), text)
    return lambda text: text


def _is_wrapped(cells: list[list[str]], heading: list[str], request: Request) -> bool:
    """A wrapped signal runs on from the end of one line into the next. A table's channels run down the columns."""
    if len(cells) == 1:
        return len(cells[0]) >= _MIN_ONE_LINE
    width, count = Counter(map(len, cells[:-1])).most_common(1)[0]
    if width < _MIN_WIDTH or len(cells) < _MIN_LINES:
        return False
    try:
        rows = [np.array([cell.replace(",", ".") for cell in row], float).clip(-1e100, 1e100) for row in cells]
    except ValueError:
        return False
    along = np.mean(np.abs(np.concatenate([np.diff(row) for row in rows])))
    onward = np.mean([abs(after[0] - before[-1]) for before, after in pairwise(rows)])
    down = np.mean([abs(after[0] - before[0]) for before, after in pairwise(rows)])
    runs_on = max(along, onward) < down / 2
    if runs_on and len(heading) != width:
        request.warn(
            "its values run on from each line into the next, so they were read as one channel; if each column is a "
            "channel, give --rows oldest-first"
        )
        return True
    if runs_on or (count < 0.95 * (len(rows) - 1) and width >= 2 * _MIN_WIDTH and along < 1.5 * down):
        raise request.error(
            "its columns may be channels, or one signal wrapped over the lines; give --rows oldest-first for "
            "channels, or --rows wrapped for one signal"
        )
    return False
