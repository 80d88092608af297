"""LabVIEW's TDMS, through npTDMS."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from dualrate_gen.recordings.formats.choosing import Group, choose_group
from dualrate_gen.recordings.formats.columns import Column, StatedRate, read_columns
from dualrate_gen.recordings.formats.named_rates import named_rate
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request, excerpt
from dualrate_gen.recordings.tables.units import seconds_in


def read(request: Request) -> Recording:
    # Given a stream, the library does not trust an index file, which may be older than the data.
    with request.path.open("rb") as stream, _kept_log() as log:
        if stream.read(4) == b"TDSh":
            raise request.error("it is only the index of a TDMS file; give the .tdms file beside it")
        stream.seek(0)
        file = TdmsFile.open(stream)
        if file.file_status.incomplete_final_segment or any("Last segment" in line or "size" in line for line in log):
            request.warn("it is cut, or was not closed; the samples that it holds were read")
        held: dict[str, list[Any]] = {}
        unscaled = set()
        for channel in (channel for group in file.groups() for channel in group.channels()):
            log.clear()
            # The library works out a channel's scale when it is first asked for its type.
            if len(channel) and channel.dtype.kind in "biufM":
                held.setdefault(channel.group_name, []).append(channel)
            if any("scale type" in line for line in log):
                unscaled.add((channel.group_name, channel.name))
        if not held:
            raise request.error("none of its channels holds real numbers; record it again, or choose another")
        groups = [Group(name, max(map(len, each)), [it.name for it in each]) for name, each in held.items()]
        group = file[groups[choose_group(request, groups, "group")].name]
        columns = [
            Column(each.name, each, (group.name, each.name), _unit(each), start_s=start_s)
            for each, start_s in zip(held[group.name], _starts_s(held[group.name]), strict=True)
        ]
        recording = read_columns(request, "TDMS", columns, lambda column: _rate(request, file, group, column))
    for name in recording.names:
        if (group.name, name) in unscaled:
            request.warn(f"{excerpt(name)} has a scale of a kind that cannot be applied, so its values are as written")
    return recording


@contextmanager
def _kept_log() -> Iterator[list[str]]:
    """The library's warnings, which it would otherwise print."""
    lines: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            lines.append(str(record.msg))
        return False

    loggers = list(log_manager.loggers.values())
    for logger in loggers:
        logger.addFilter(keep)
    try:
        yield lines
    finally:
        for logger in loggers:
            logger.removeFilter(keep)


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription", "")).strip()


def _starts_s(channels: list[Any]) -> list[float]:
    """Each channel's start. The date counts only if all have one: LabVIEW writes 1904 for none."""
    starts = np.array([float(each.properties.get("wf_start_offset", 0)) for each in channels])
    dates = [each.properties.get("wf_start_time") for each in channels]
    if all(isinstance(date, np.datetime64) and date > np.datetime64("1905") for date in dates):
        starts += (np.array(dates) - dates[0]) / np.timedelta64(1, "s")
    return list(starts)


def _rate(request: Request, file: Any, group: Any, column: Column) -> StatedRate | None:
    properties = column.values.properties
    axis_unit = str(properties.get("wf_xunit_string", "")).strip() or "s"
    if step := float(properties.get("wf_increment", 0)):
        unit_s = seconds_in(axis_unit)
        if unit_s is None and request.rate_hz is None:
            raise request.error(
                f"{excerpt(column.name)} runs along {excerpt(axis_unit)}, not time; choose another with "
                f"{request.option}, or give --rate"
            )
        if step == 1 and request.rate_hz is None:
            request.warn("its wf_increment is 1, which LabVIEW also writes when it knows no rate; if so, give --rate")
        return (1 / step / unit_s, "wf_increment") if unit_s else None
    scopes = {column.place: properties, column.place[:1]: group.properties, (): file.properties}
    values = {(*place, key): value for place, each in scopes.items() for key, value in each.items()}
    return named_rate(request, values, column)
