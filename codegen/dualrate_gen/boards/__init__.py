"""What is known about each board and each core. One TOML file in firmware/boards or firmware/cores describes it."""

import math
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    field_validator,
    model_validator,
)

from dualrate.link.boards import FIRMWARE, board_names, read_facts
from dualrate.support.errors import DualrateError

_Model = TypeVar("_Model", bound=BaseModel)


class _Facts(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class SlowScan(_Facts):
    """Where a tick has time for it, the ADC samples each channel for longer, and so they lie further apart."""

    min_cycles: PositiveInt
    """The CPU cycles that a tick must have for each channel."""
    skew_s: PositiveFloat


class Adc(_Facts):
    bits: PositiveInt
    noise_codes: NonNegativeFloat
    least_threshold_codes: NonNegativeFloat = 0.0
    pins: Annotated[tuple[str, ...], Field(min_length=1)]
    round_robin: bool = False
    """The ADC can only step through `pins` in their order, and round from the last to the first."""
    min_hz: PositiveFloat
    max_hz: dict[str, PositiveFloat]
    """The maximum rate with each sampler, by the sampler's name."""
    max_scan_hz: dict[str, PositiveFloat]
    """The same for the conversions of several channels together."""
    skew_s: PositiveFloat
    """From one channel's conversion to the next's, within a tick."""
    slow_scan: SlowScan | None = None

    def skew_at(self, cycles_per_channel: float) -> float:
        slow = self.slow_scan
        return slow.skew_s if slow and cycles_per_channel >= slow.min_cycles else self.skew_s

    @model_validator(mode="after")
    def _has_rates(self) -> Self:
        if self.min_hz > min(self.max_hz.values(), default=0):
            raise ValueError("min_hz is above a rate of max_hz; lower it")
        return self


class Timer(_Facts):
    name: str
    clock_hz: PositiveInt
    max_prescaler: PositiveInt
    min_period: PositiveInt
    max_period: PositiveInt
    constant_only: bool = False
    paces_conversions: bool = False
    """Each period starts one conversion, not a whole tick's, so several channels are spread evenly over the tick."""
    rest_s: NonNegativeFloat = 0.0
    """With several channels, the time that it needs between a tick's last conversion and the next tick."""

    @model_validator(mode="after")
    def _has_periods(self) -> Self:
        if self.min_period > self.max_period:
            raise ValueError("min_period is above max_period; lower it")
        return self


class Link(_Facts):
    """The board's way to a computer, over USB."""

    title: str = "a board"
    """The name that `dualrate ports` shows for a port with one of `usb_ids` whose product starts with `usb_product`."""
    usb_ids: tuple[tuple[int, int], ...] = ()
    usb_product: str = ""
    bytes_per_second: NonNegativeInt = 0
    bauds: tuple[PositiveInt, ...] = ()

    @model_validator(mode="after")
    def _has_capacity(self) -> Self:
        if not (self.bytes_per_second or self.bauds):
            raise ValueError("the link has no speed; give bytes_per_second or bauds")
        return self


class Flash(_Facts):
    """A flash chip that the port can log to: its longest times, and the erases that a sector is rated for."""

    program_s: PositiveFloat
    erase_s: PositiveFloat
    erases: PositiveInt


class PortCycles(_Facts):
    """The cycles that a port's own code takes, fitted to the emulators' counts."""

    respond: NonNegativeFloat
    """From the start of a slow tick's conversion until a new sampling schedule applies."""
    respond_channel: NonNegativeFloat = 0.0
    """With several channels, what each adds to that if the slow tick also closes a frame."""
    interrupt: NonNegativeFloat
    sample: NonNegativeFloat
    byte: NonNegativeFloat
    link_byte: dict[str, NonNegativeFloat] = {}
    """In place of `byte`, on the links where that differs."""
    wakeup: NonNegativeFloat
    """The mean cost of the sampler's interrupt, with the pass of the main loop that follows it."""
    heartbeat: NonNegativeFloat
    further_code: NonNegativeFloat
    """For each code after the first that an interrupt takes at a middle rate."""
    further_channel: NonNegativeFloat = 0.0
    """In each tick that is converted, for each channel after the first."""
    scan: NonNegativeFloat = 0.0
    """More for each push of several channels than of one."""
    reversal: NonNegativeFloat = 0.0
    """To turn a tick's codes round, where the last channel is converted first."""
    max_alarm: PositiveFloat = math.inf
    """The longest wait that one alarm can time, in cycles. For a longer one the sampler wakes twice."""
    gathers_slow_samples: bool = False
    """At a constant stride above 1, whether one interrupt takes a block of codes."""
    backlog_margin: PositiveFloat = 1.0
    """How much slower than estimated a backlog may be worked off, as when code runs from flash."""

    def byte_on(self, link: str) -> float:
        return self.link_byte.get(link, self.byte)


class Board(_Facts):
    """A target of `emit`. It is `Hardware` if its limits are known."""

    name: str
    title: str
    ports: Annotated[tuple[str, ...], Field(min_length=1)]
    engine_folder: str = "src/engine"
    core: str = "portable"

    @field_validator("ports")
    @classmethod
    def _are_folders(cls, ports: tuple[str, ...]) -> tuple[str, ...]:
        known = sorted(path.name for path in (FIRMWARE / "ports").iterdir() if path.is_dir())
        if unknown := [port for port in ports if port not in known]:
            raise ValueError(f"firmware/ports has no folder {unknown[0]}; make it, or choose from {', '.join(known)}")
        return ports


class Hardware(Board):
    core: str
    emulator: str
    cpu_hz: PositiveInt
    engine_ram_bytes: PositiveInt
    adc: Adc
    timers: Annotated[tuple[Timer, ...], Field(min_length=1)]
    link: Link
    flash: Flash | None = None
    cycles: PortCycles
    port: dict[str, Any] = {}
    """Whatever else the port's templates need."""

    @field_validator("core")
    @classmethod
    def _is_known(cls, core: str) -> str:
        if core not in core_names():
            raise ValueError(f"firmware/cores has no file for {core}; make one, or choose {' or '.join(core_names())}")
        return core

    def costs(self, part: str) -> dict[str, float]:
        """The cycles that each step of one part of the engine takes on this board's core."""
        return load_core(self.core).cycles[part]


class Core(_Facts):
    name: str
    kernel: str
    cycles: dict[str, dict[str, NonNegativeFloat]]
    """By part of the engine, then by step."""


def core_names() -> list[str]:
    return sorted(path.stem for path in (FIRMWARE / "cores").glob("*.toml"))


@cache
def load_core(name: str) -> Core:
    return _load(FIRMWARE / "cores" / f"{name}.toml", lambda facts: Core)


@cache
def load_board(name: str) -> Board:
    if name not in board_names():
        raise DualrateError(f"there is no board named {name}; choose one of {', '.join(board_names())}")
    hardware_keys = Hardware.model_fields.keys() - Board.model_fields.keys()
    return _load(
        FIRMWARE / "boards" / f"{name}.toml", lambda facts: Hardware if hardware_keys & facts.keys() else Board
    )


def _load(path: Path, model_of: Callable[[dict[str, Any]], type[_Model]]) -> _Model:
    try:
        facts = read_facts(path)
        if "name" in facts:
            raise DualrateError(f"{path}: there is no setting named name, as the file's name is used; remove it")
        return model_of(facts).model_validate(facts | {"name": path.stem})
    except OSError as error:
        raise DualrateError(
            f"{path}: cannot read {error.filename}: {error.strerror}; make it a readable file"
        ) from None
    except UnicodeDecodeError:
        raise DualrateError(f"{path} is not UTF-8 text; save it as that") from None
    except tomllib.TOMLDecodeError as error:
        raise DualrateError(f"{path} is not valid TOML: {error}; correct that line") from None
    except ValidationError as error:
        raise DualrateError(f"{path}: {_explain(error)}") from None


def _explain(error: ValidationError) -> str:
    # A misspelt name also leaves the right one missing; the misspelling is the cause.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    name = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        return f"there is no setting named {name}; correct its spelling, or remove it"
    if fault["type"] == "missing":
        return f"{name} is missing; add it, as in the other boards' files"
    if fault["type"] == "value_error":
        return f"in {name}, {fault['ctx']['error']}"
    return f"{name} = {fault['input']!r}: {fault['msg'].replace('Input should', 'it should')}"
