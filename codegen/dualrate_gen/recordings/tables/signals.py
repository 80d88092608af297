"""Tables of numbers that are not the samples of a signal."""

import re
from itertools import pairwise

import numpy as np

from dualrate_gen.recordings.request import excerpt
from dualrate_gen.recordings.tables.cells import Kind, kind_of
from dualrate_gen.recordings.tables.grid import Grid
from dualrate_gen.recordings.tables.roles import Roles
from dualrate_gen.recordings.tables.spacing import runs_one_way
from dualrate_gen.recordings.tables.text import Text

# A text column with more distinct words than this is not taken to name the rows' sensors.
_MAX_TAGS = 16
# How many lines are compared, to tell settings from samples.
_MAX_SETTINGS = 2000
_WORD = re.compile(r"(?<!\w)[^\W\d_]+")


def check_is_signal(grid: Grid, roles: Roles, text: Text) -> None:
    """`text` is the file's own, before any labels were taken out of it."""
    clocks = set(roles.clocks) - roles.guessed
    has_time = grid.row_count > 2 and any(runs_one_way(grid.head_values(column)) for column in clocks)
    if not has_time and text.block_count == 1 and not grid.request.rows and _are_settings(text, grid.line_of(0)):
        raise grid.request.error(
            "its lines each say something else, as in a header file or a list of settings; give the file that holds "
            "the samples, or --rows oldest-first if these are samples"
        )
    if (roles.clocks or roles.counters) and _are_edges(grid, roles):
        raise grid.request.error(
            "it lists the times at which logic levels change, and is no sampled signal; export an analog channel, or "
            "a row for every sample"
        )


def _are_settings(text: Text, first_line: int) -> bool:
    """Samples repeat their words from line to line, if they have any."""
    lines = [line for line in text.outline.split("\n")[first_line - 1 :] if re.search(r"\d", line)][:_MAX_SETTINGS]
    wordings = {tuple(word for word in _WORD.findall(line) if kind_of(word) is Kind.TEXT) for line in lines} - {()}
    return len(wordings) > max(1, len(lines) / 2)


def _are_edges(grid: Grid, roles: Roles) -> bool:
    """Whether there are only logic levels, at uneven times, and nearly every row changes one of them."""
    if len(grid.head) < 4 or not all(is_logic(grid, column) for column in roles.channels):
        return False
    changes = np.any([np.abs(np.diff(grid.head_values(column))) == 1 for column in roles.channels], axis=0)
    steps = np.abs(np.diff(grid.head_values((roles.clocks or roles.counters)[0])))
    return bool(np.mean(changes[:-1]) >= 0.9 and np.fmax.reduce(steps) > 1.5 * np.fmin.reduce(steps))


def is_logic(grid: Grid, column: int) -> bool:
    """Whether the column holds only 0 and 1. The first rows are checked first, to avoid parsing the rest."""
    columns = (read(column) for read in (grid.head_values, grid.values))
    return all(np.all((values == 0) | (values == 1) | np.isnan(values)) for values in columns)


def check_interleaving(grid: Grid, channel: int) -> None:
    """Warn if a text column before the values cycles through a few tags: the rows then belong to several signals."""
    for column in sorted(column for column in grid.layout.texts if column < channel):
        tags = [row[column].strip() for row in grid.head if column < len(row)]
        distinct = list(dict.fromkeys(tags))
        if 1 < len(distinct) <= _MAX_TAGS and sum(a != b for a, b in pairwise(tags)) > 2 * len(distinct):
            grid.request.warn(
                f"the rows take turns between {excerpt(', '.join(distinct))} in column {column + 1}, and were read "
                "as one signal; if they are several, give each a column or a file of its own"
            )
