"""Finds the signals in nested variables: MATLAB's structures and cells, or JSON's objects and lists."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualrate.support.text import printable
from dualrate_gen.recordings.formats.choosing import Group, choose_group
from dualrate_gen.recordings.formats.columns import Column, Place, StatedRate, read_columns, shared_depth
from dualrate_gen.recordings.formats.named_rates import named_rate
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import MAX_CHANNELS, Request, excerpt
from dualrate_gen.recordings.tables.stamps import stamp_parts, stamp_seconds

_NAME_KEY = re.compile(r"(?i)(?:ch|chan|channel|col|column|signal)?_?(?:name|label|title)s?|channels|columns|fields")
_UNIT_KEY = re.compile(r"(?i)(?:y|ch|chan|channel|signal)?_?units?")
_NO_UNIT = ("n/a", "none", "-")
# Beside longer arrays, one with fewer values than this is a setting and no signal.
_MIN_SAMPLES = 16
# A matrix with more unnamed columns than this may as well hold a packet or a trial in each row.
_MAX_PLAUSIBLE_COLUMNS = 16
_NAMES_LISTED = 4


@dataclass
class _Contents:
    matrices: dict[Place, list[NDArray[Any] | None]] = field(default_factory=dict)
    """The columns of each array. None stands for one of text."""
    values: dict[Place, object] = field(default_factory=dict)
    """Single numbers, and texts."""
    texts: dict[Place, list[str]] = field(default_factory=dict)
    unread: dict[Place, str] = field(default_factory=dict)
    """What might be a signal but cannot be read, and why."""

    def add(self, place: Place, value: Any) -> None:
        if isinstance(value, np.ndarray | np.generic):
            self._add_array(place, np.squeeze(value))
        elif isinstance(value, dict):
            if len(value) > _MIN_SAMPLES and all(key.isdecimal() for key in value):
                self.add(place, list(value.values()))  # As pandas writes a column.
            else:
                for key, each in value.items():
                    self.add((*place, key), each)
        elif isinstance(value, list | tuple):
            self._add_list(place, list(value))
        elif isinstance(value, str | int | float) and place:
            self.values[place] = value

    def _add_array(self, place: Place, array: NDArray[Any]) -> None:
        if array.dtype.names:
            self.add(place, {name: array[name] for name in array.dtype.names})
        elif array.dtype.kind == "c":
            self.unread[place] = "complex"
        elif array.dtype.kind not in "biufM" or not array.ndim:
            self.add(place, array.tolist())
        elif array.ndim > 2 or (array.ndim == 2 and min(array.shape) > MAX_CHANNELS):
            self.unread[place] = " by ".join(map(str, array.shape))
        elif array.size:
            table = np.atleast_2d(array)
            self.matrices[place] = list(table if len(table) < table.shape[1] else table.T)
            if table.min() == table.max():
                self.values[place] = table.item(0)  # Such as a rate for each channel.

    def _add_list(self, place: Place, items: list[Any]) -> None:
        sizes = [_size(item) for item in items]
        if len(items) == 1:
            self.add(place, items[0])
        elif not any(isinstance(item, dict | list | np.ndarray) for item in items):
            if (column := _as_column(items)) is not None:
                self._add_array(place, column)
            if all(isinstance(item, str | None) for item in items):
                self.texts[place] = [(item or "").strip() for item in items]
        elif all(isinstance(item, dict) for item in items) and max(sizes) < len(items):
            # A record for each sample.
            for key in dict.fromkeys(key for item in items for key in item):
                self.add((*place, key), [item.get(key) for item in items])
        elif all(isinstance(item, list | None) for item in items) and max(sizes) <= len(items):
            # A row for each sample. One of the wrong width has no values.
            width = Counter(len(item) for item in items if item is not None).most_common(1)[0][0]
            rows = [item if item is not None and len(item) == width else [None] * width for item in items]
            self.matrices[place] = [_as_column(list(cells)) for cells in zip(*rows, strict=True)]
        elif all(isinstance(item, list) for item in items) and len(set(map(len, items))) == 1:
            self.matrices[place] = [_as_column(item) for item in items]
        else:
            for number, item in enumerate(items, 1):
                self.add((*place, str(number)), item)


def _size(item: Any) -> int:
    """The length of the longest array in `item`."""
    if isinstance(item, dict):
        return max(map(_size, item.values()), default=0)
    return len(item) if isinstance(item, list) else item.size if isinstance(item, np.ndarray) else 0


def _as_column(items: list[Any]) -> NDArray[Any] | None:
    """Numbers, with NaN for what is none, or dates. None if it is neither."""
    if not items or all(isinstance(item, bool) for item in items):
        return np.array(items) if items else None
    if isinstance(items[0], str) and np.isnan(_as_number(items[0])) and stamp_parts(items[0]):
        seconds = stamp_seconds(lambda: iter([[str(item) for item in items]]))[0]
        return np.asarray(np.datetime64(0, "us") + np.rint(seconds * 1e6).astype("timedelta64[us]"))
    numbers = np.fromiter(map(_as_number, items), np.float64, len(items))
    texts = sum(isinstance(item, str) for item, number in zip(items, numbers, strict=True) if number != number)
    return None if texts > len(items) / 2 or np.isnan(numbers).all() else numbers


def _as_number(item: Any) -> float:
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def read_nested(request: Request, kind: str, variables: Any, unread: dict[Place, str]) -> Recording:
    """`unread` has the variables that the library could not give, and what each is."""
    contents = _Contents(unread=unread)
    contents.add((), variables)
    by_length: dict[int, list[Column]] = {}
    for place in contents.matrices:
        for column in _columns(contents, place):
            by_length.setdefault(len(column.values), []).append(column)
    left_out = ", ".join(f"{excerpt('.'.join(place))} ({why})" for place, why in list(unread.items())[:_NAMES_LISTED])
    if not by_length:
        raise request.error(
            f"it has no vector or matrix of real numbers{f', only {left_out}' * bool(unread)}; save the signal as one"
        )
    if unread:
        request.warn(f"only vectors and matrices of real numbers are read, and so not {left_out}")
    if (shortest := min(_MIN_SAMPLES, max(by_length))) < _MIN_SAMPLES:
        request.warn(f"its longest array has only {shortest} values, so it may hold settings and no signal")
    sets = [_with_short_names(columns) for length, columns in by_length.items() if length >= shortest]
    groups = [Group(_title(each), len(each[0].values), [column.name for column in each]) for each in sets]
    columns = sets[choose_group(request, groups, "group")]
    places = list({column.place for each in sets for column in each})

    def rate_of(column: Column) -> StatedRate | None:
        values = {place: each for place, each in contents.values.items() if _may_describe(place, column.place, places)}
        return named_rate(request, values, column)

    recording = read_columns(request, kind, columns, rate_of)
    for column in columns:
        count = len(contents.matrices[column.place])
        if column.is_unnamed and count > _MAX_PLAUSIBLE_COLUMNS and column.name == recording.name:
            request.warn(
                f"its matrix was read as {count} channels of {len(column.values):,} samples; if it holds packets or "
                "trials of one signal, save them as one vector"
            )
    return recording


def _may_describe(value: Place, array: Place, arrays: list[Place]) -> bool:
    """`info.fs` may be the rate of `ecg.x`, but `resp.fs` is not if there is a `resp.x`."""
    depth = shared_depth(value[:-1], array)
    return depth == len(value) - 1 or all(shared_depth(value, other) <= depth for other in arrays)


def _columns(contents: _Contents, place: Place) -> Iterator[Column]:
    matrix, title = contents.matrices[place], ".".join(place)
    names, units = (_labels(contents, place, key) for key in (_NAME_KEY, _UNIT_KEY))
    for at, values in enumerate(matrix):
        if values is not None:
            name = names[at] if names else f"{title}({at + 1})" if title and len(matrix) > 1 else title
            unit = units[at] if units and units[at].casefold() not in _NO_UNIT else ""
            yield Column(
                unicodedata.normalize("NFC", name), values, place, unit, is_unnamed=len(matrix) > 1 and not names
            )


def _labels(contents: _Contents, array: Place, key: re.Pattern[str]) -> list[str]:
    """A name or a unit for each column: the nearest list of so many, or a text beside an array that stands alone."""
    count = len(contents.matrices[array])
    lists = [
        place for place, texts in contents.texts.items() if len(texts) == count and place and key.fullmatch(place[-1])
    ]
    if count > 1 and lists:
        return contents.texts[max(lists, key=lambda place: shared_depth(place, array))]
    texts = [
        text.strip()
        for place, text in contents.values.items()
        if isinstance(text, str) and place[:-1] == array[:-1] and key.fullmatch(place[-1])
    ]
    if key is _UNIT_KEY:
        return texts[:1] * count
    # At the top, a name is the file's own.
    is_alone = (
        len(array) > 1
        and count == 1
        and sum(_is_long_beside(contents, place, array) for place in contents.matrices) == 1
    )
    return texts[:1] if is_alone else []


def _is_long_beside(contents: _Contents, place: Place, array: Place) -> bool:
    first = contents.matrices[place][:1]
    return place[:-1] == array[:-1] and (place == array or _size(first[0] if first else None) >= _MIN_SAMPLES)


def _with_short_names(columns: list[Column]) -> list[Column]:
    """Without the keys that all of them start with, so that `payload.samples.x` is `x`."""
    first = columns[0].place
    depth = min(shared_depth(first[:-1], column.place[:-1]) for column in columns)
    prefix = "".join(f"{key}." for key in first[:depth])
    return [replace(column, name=column.name.removeprefix(prefix)) for column in columns]


def _title(columns: list[Column]) -> str:
    """The variables of a group, as words that --group can name."""
    return printable(" ".join(dict.fromkeys(".".join(column.place) for column in columns)))
