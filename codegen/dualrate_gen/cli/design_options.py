"""The options of `dualrate-gen design` that fix a setting. Each is named after its setting, without the unit."""

import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args, get_origin

from dualrate.design import SETTINGS, Design
from dualrate.support.errors import DualrateError
from dualrate.support.text import parse_rate
from dualrate.support.times import parse_seconds
from dualrate_gen.cli.options import Command, option, with_option_group


def parse_strides(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise DualrateError(f"--stride {text} is not a stride; write a whole number, or a list such as 8,2,1") from None


def _numbers(text: str, option: str) -> float | list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise DualrateError(
            f"{option} {text} is not a number; write one such as 0.5, or one for each channel"
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]


def _ranges(text: str, option: str) -> tuple[float, float] | list[tuple[float, float]]:
    parts = text.split(",") if text.count(":") > 1 else [text]
    return [_range(part, option) for part in parts] if len(parts) > 1 else _range(text, option)


def _range(text: str, option: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise DualrateError(f"{option} {text} is not a range; write two numbers, as in {option}=-2.5:2.5") from None
    return low, high


# For each unit suffix of a setting's name: the option's metavar, and its parser if typer's own will not do.
_UNITS: dict[str, tuple[str, Callable[[str, str], object] | None]] = {
    "_hz": ("RATE", parse_rate),
    "_s": ("TIME", parse_seconds),
    "_ticks": ("TICKS", None),
    "_codes": ("CODES", None),
}
# The options that may name several channels, or give a value for each.
_LISTS: dict[str, tuple[str, Callable[[str, str], object] | None]] = {
    "range": ("LO:HI[,...]", _ranges),
    "sigma": ("N[,...]", _numbers),
    "name": ("TEXT[,...]", None),
    "unit": ("TEXT[,...]", None),
    "adc_pin": ("PIN[,...]", None),
    "triggers": ("NAME|N[,...]", None),
}
# The settings that a first design needs. --help lists them first, not under their section.
_ESSENTIAL = {"range", "link"}


def heading_of(setting: str) -> str | None:
    """The heading in --help: the setting's section of the design file, without the section's explanation."""
    title = re.split("[:,]", SETTINGS[setting].section)[0]
    return None if setting in _ESSENTIAL else f"Settings of {title[0].lower()}{title[1:]}"


def _declare(name: str) -> tuple[inspect.Parameter, Callable[[Any], object]]:
    """The option of a setting, and the function that turns what typer read into the setting's value."""
    annotation = Design.model_fields[name].annotation
    unit = next((unit for unit in _UNITS if name.endswith(unit)), "")
    flag = "--" + name.removesuffix(unit).replace("_", "-")
    kind = next((each for each in (int, float) if annotation in (each, each | None)), str)
    choices = "|".join(get_args(annotation)) if get_origin(annotation) is Literal else "TEXT"
    metavar, parse = _UNITS.get(unit) or _LISTS.get(name) or (choices if kind is str else "N", None)
    declaration = option(flag, metavar, SETTINGS[name].help, heading_of(name))
    typed = Annotated[(str if parse else kind) | None, declaration]  # type: ignore[valid-type]
    parameter = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=typed)
    return parameter, lambda value: parse(value, flag) if parse else value


def takes_settings(command: Command) -> Command:
    """Give the command an option for each setting, and pass it those that the user gave as `fixed`."""
    declared = {name: _declare(name) for name, setting in SETTINGS.items() if setting.option}

    def fixed(**given: Any) -> dict[str, object]:
        return {name: declared[name][1](value) for name, value in given.items() if value is not None}

    return with_option_group(command, "fixed", [parameter for parameter, _ in declared.values()], fixed)
