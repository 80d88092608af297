"""A design: every setting that the firmware and its model depend on.

Each setting is declared only here. Its validation, its comment in the design file and its option derive from that.
"""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from dualrate.design.consistency import UNBALANCED_HAAR, check_together
from dualrate.format import description as limits, subband
from dualrate.format.envelope import MAX_TEXT_BYTES, MIN_FRAME_LIMIT
from dualrate.format.scheme import Mode, Scheme, find_scheme
from dualrate.support.errors import DualrateError

MAX_CREDIT = 1 << 30
MIN_CREDIT_BYTES, MIN_BUFFER_BYTES = 256, 512
WAVELETS = (
    *(f"db{order}" for order in range(1, 13)),
    *(f"sym{order}" for order in range(2, 13)),
    *(f"coif{order}" for order in range(1, 5)),
)

# The sections of the design file.
_SIGNAL, _BOARD, _RATES, _FRAMES = "The signal", "The board", "Rates and budget", "Frames and memory"
_RULE = "The rule: a wavelet coefficient above c * sigma * sqrt(log rho) is an event"
_CHANNELS = "The channels, in the order in which they are converted and stored"
_BYTES, _BANDS = "The bit rate, or the error bound", "The bands and their predictors"
_LEVELS = "Levels, which the paper's estimator uses too"


@dataclass(frozen=True)
class Setting:
    section: str
    help: str
    """Plain ASCII, so that an editor with a legacy code page loses nothing."""
    needs: str = ""
    """The `Design.features` that it needs, separated by spaces. Without them, the file omits it if at its default."""
    option: bool = True
    """Whether `dualrate-gen design` has an option for it. The option has the setting's name without the unit."""
    tunes_rule: bool = False
    """If the user sets it, the designer keeps a switching rule even where a constant rate does better."""
    in_id: bool = True
    """Whether the design's id depends on it."""
    version: int = 1
    """The version of the design file that introduced it."""


def _setting(default: Any, section: str, help: str, *, check: Any = None, **options: Any) -> Any:
    """A field of `Design`. A default of `...` makes it required. `options` go to `Setting`, or else to pydantic."""
    own = {name: options.pop(name) for name in list(options) if name in Setting.__dataclass_fields__}
    field = Field(default, **options)
    field.metadata += [Setting(section, help, **own), *([AfterValidator(check)] if check else [])]
    return field


def _header_text(text: str) -> str:
    if len(text.encode("utf-8", "replace")) > MAX_TEXT_BYTES or not text.isprintable():
        raise ValueError(f"write at most {MAX_TEXT_BYTES} bytes of UTF-8, with no invisible characters")
    return text


def _wavelet(name: str) -> str:
    if name != "haar" and name not in WAVELETS:
        raise ValueError("choose db1 to db12, sym2 to sym12 or coif1 to coif4")
    return "db1" if name == "haar" else name


def _own_wavelet(name: str) -> str:
    return name if name == UNBALANCED_HAAR else _wavelet(name)


def _power_of_two(size: int | None) -> int | None:
    if size and size & (size - 1):
        raise ValueError(f"choose a power of two, such as {1 << size.bit_length()}")
    return size


Hertz = Annotated[float, Field(ge=1e-12, le=2 * limits.MAX_RATE_HZ)]
Reflections = Annotated[
    tuple[Annotated[int, Field(ge=-subband.MAX_REFLECTION, le=subband.MAX_REFLECTION)], ...],
    Field(max_length=subband.MAX_ORDER),
]
ContextModel = Annotated[int, Field(ge=0, lt=subband.CONTEXT_MODELS)]
DcShift = Annotated[int, Field(ge=0, le=subband.MAX_DC_SHIFT)]
SignedByte = Annotated[int, Field(ge=-128, le=127)]
_SUBBAND: dict[str, Any] = {"needs": "subband", "version": 2}
_BITRATE: dict[str, Any] = {"needs": "bitrate", "version": 2}
Stride = Annotated[int, Field(ge=1, le=limits.MAX_STRIDE)]


class Channel(BaseModel):
    """The settings that each of several channels has for itself."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: Annotated[str, AfterValidator(_header_text)] = ""
    unit: Annotated[str, AfterValidator(_header_text)] = ""
    range: tuple[float, float]
    sigma: Annotated[float, Field(gt=0, strict=True)]
    adc_pin: str | None = None


_INHERITED = ("unit", "range", "sigma")
"""A channel that lacks one of these takes the design's."""


class Design(BaseModel):
    """The settings of a design file, under the same names. docs/design-file.md explains each.

    With several `channels`, the name, unit, range, sigma and adc_pin of the design itself are the first one's.
    A wrong setting raises DualrateError. A design cannot be changed; `replace` gives a new one.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # fmt: off
    name: str = _setting("", _SIGNAL, "What is measured.", check=_header_text)
    unit: str = _setting("", _SIGNAL, "The unit of range, sigma and every result.", check=_header_text)
    rate_hz: float = _setting(..., _SIGNAL, "rho2, the high rate. One step of this grid is a tick.",
        ge=limits.MIN_RATE_HZ, le=limits.MAX_RATE_HZ, option=False)
    range: tuple[float, float] = _setting(..., _SIGNAL, "The values of the ADC's lowest and highest code.")
    adc_bits: int = _setting(12, _SIGNAL, "The ADC's width, from 8 to 16.", ge=8, le=16)

    board: str = _setting("native", _BOARD, "Where the firmware runs.", check=_header_text, option=False)
    adc_pin: str | None = _setting(None, _BOARD, "The pin to wire the sensor to.", in_id=False)
    skew_s: float | None = _setting(None, _BOARD,
        "In firmware of your own, the time from one channel's conversion to the next's. A board knows its own.",
        ge=0, le=1e6, needs="channels", version=2)
    link: limits.Link = _setting("usb", _BOARD,
        "Where the stream goes: over usb, out of a uart pin to a radio or a card logger, or into the board's flash.",
        needs="standalone", version=2)
    when_full: Literal["stop", "overwrite"] = _setting("stop", _BOARD,
        "Whether a full log in flash stops, or overwrites its oldest data.", needs="flash", in_id=False, version=2)
    baud: int | None = _setting(None, _BOARD, "The serial link's speed. The host finds it by itself.", in_id=False)
    latency_up_ticks: int = _setting(1, _BOARD, "The delay from a sample until a faster rate can start.",
        ge=1, le=4096, needs="switched")
    latency_down_ticks: int = _setting(1, _BOARD, "The delay from a sample until a slower rate can start.",
        ge=1, le=4096, needs="switched")

    mode: Mode = _setting("switched", _RATES,
        "switched slows the ADC down; lookback keeps it fast and decides later what to send.", option=False)
    strides: tuple[Stride, ...] = _setting(..., _RATES,
        "Ticks between samples at each rate, slowest first. The first is the paper's l.",
        min_length=1, max_length=limits.MAX_RATES, option=False)
    budget: float = _setting(..., _RATES,
        "Samples per tick in the long run. By tick t, at most budget * t + allowance are kept.",
        gt=0, le=1, option=False)
    allowance: int = _setting(1, _RATES,
        "The token bucket's level at the start, in samples. The designer takes a tenth of the recording's budget.",
        ge=1, le=MAX_CREDIT)
    most_credit: int = _setting(MAX_CREDIT, _RATES,
        "The token bucket's depth: how many samples quiet times may save up. The link and the buffer limit it.",
        ge=1, le=MAX_CREDIT, needs="rule")
    steering: float = _setting(0.0, _RATES,
        "The gain, from 0 to 2, with which the threshold follows the token bucket's level. 0 keeps it fixed.",
        ge=0, le=2, needs="rule", tunes_rule=True)
    adaptation: float = _setting(0.0, _RATES,
        "The speed, from 0 to 8, at which the threshold drifts until it spends the budget. 1 is usual, and 0 is off.",
        ge=0, le=8, needs="rule adaptation", tunes_rule=True, version=2)
    expected_spend: float = _setting(0.0, _RATES,
        "Samples per tick on the design's recording. A capture warns if it is far from this.", ge=0, le=2, option=False)

    bitrate: float | None = _setting(None, _BYTES,
        "In bit/s. By time t, all frames together take at most bitrate * t / 8 + allowance_bytes.",
        gt=0, option=False, **_BITRATE)
    allowance_bytes: int | None = _setting(None, _BYTES,
        "The credit at the start. The designer takes a tenth of what the bit rate gives the recording.",
        ge=1, le=MAX_CREDIT, **_BITRATE)
    step: float | None = _setting(None, _BYTES, "The quantiser's step at the start, in the signal's unit.",
        gt=0, option=False, **_BITRATE)
    low_credit_bytes: int = _setting(256, _BYTES, "With less credit than this, the step grows.",
        ge=1, le=MAX_CREDIT, option=False, **_BITRATE)
    high_credit_bytes: int = _setting(1024, _BYTES,
        "With more credit than this, the step shrinks.", ge=1, le=MAX_CREDIT, option=False, **_BITRATE)
    max_credit_bytes: int = _setting(4096, _BYTES,
        "The token bucket's depth: how many bytes quiet times may save up. The link and the buffer limit it.",
        ge=MIN_CREDIT_BYTES, le=MAX_CREDIT, **_BITRATE)
    settling_ticks: int = _setting(1 << 14, _BYTES, "The time in which a change of step becomes lasting.",
        ge=1 << 8, le=1 << 20, check=_power_of_two, option=False, **_BITRATE)
    max_error: float | None = _setting(None, _BYTES,
        "No decoded value is further than this from the converted one, in the signal's unit. 0 is lossless.",
        ge=0, option=False, **_SUBBAND)

    band_levels: tuple[int, ...] = _setting((), _BANDS,
        "The depth of each leaf in each channel's wavelet-packet tree, low-pass first. Empty for no filter bank.",
        option=False, **_SUBBAND)
    predictors: tuple[Reflections, ...] = _setting((), _BANDS,
        "Each band's reflection coefficients, from -127 to 127. With no filter bank, each rate is a band.",
        option=False, **_SUBBAND)
    context_models: tuple[ContextModel, ...] = _setting((), _BANDS,
        "For each band, how fast the entropy coder follows its level: from 0 for bursts to 2 for steady noise.",
        option=False, **_SUBBAND)
    dc_shifts: tuple[DcShift, ...] = _setting((), _BANDS,
        "For each channel, log2 of the number of values over which its mean is tracked.", option=False, **_SUBBAND)
    rotation: tuple[tuple[SignedByte, ...], ...] = _setting((), _BANDS,
        "Mixes the channels before they are coded, so that what they share is sent once. In 128ths; may be empty.",
        option=False, needs="bitrate channels", version=2)

    wavelet: str = _setting("db2", _RULE, "The wavelet that the board computes, such as db2 or sym8.",
        check=_own_wavelet, needs="wavelet", tunes_rule=True)
    sigma: float = _setting(..., _RULE, "The noise's standard deviation, in the signal's unit.", gt=0)
    sigma_mode: Literal["fixed", "startup", "tracked"] = _setting("fixed", _RULE,
        "Whether sigma is fixed, measured once at startup, or tracked.", needs="rule", tunes_rule=True)
    startup_ticks: int = _setting(512, _RULE, "How long sigma is measured at startup.",
        ge=32, le=1 << 20, needs="startup")
    c: float = _setting(2.0, _RULE, "C. Raise it to spend fewer samples, lower it to catch fainter events.",
        gt=0, le=10_000, tunes_rule=True)
    compensator: limits.Compensator = _setting("sqrt_log", _RULE,
        "sqrt_log, or log for the threshold c * sigma * log rho, which suits spiky noise.")
    least_threshold_codes: float = _setting(0.0, _RULE,
        "The minimum threshold, so that the ADC's own flaws are not taken for events.", ge=0, le=1000, needs="rule")
    pi1_hz: Hertz | None = _setting(None, _RULE, "R.1 goes up on an event at a level from pi1_hz to p_hz * 2^q1.",
        needs="switched", tunes_rule=True)
    pi2_hz: Hertz | None = _setting(None, _RULE, "R.2 stays up on an event at a level from pi2_hz to p_hz * 2^q2.",
        needs="switched", tunes_rule=True)
    hold_ticks: int = _setting(0, _RULE, "tau0, the hold time: how long the high rate lasts after the last event.",
        ge=0, le=limits.MAX_HOLD_TICKS, needs="rule", tunes_rule=True)
    triggers: tuple[Annotated[int, Field(ge=1)], ...] = _setting((), _RULE,
        "The channels whose events may raise the rate, counted from 1. By default, all of them.",
        needs="channels rule", version=2)
    vote: Literal["any", "majority"] = _setting("any", _RULE,
        "Whether an event at any level is enough, or a majority must agree.", needs="switched", tunes_rule=True)
    release: float = _setting(1.0, _RULE, "Hysteresis: R.2's threshold over R.1's.",
        ge=0.05, le=1, needs="switched", tunes_rule=True)
    rate_step: float = _setting(2.0, _RULE, "Each faster rate needs a coefficient this many times larger.",
        ge=1, le=16, needs="switched middle_rates", tunes_rule=True)
    crest: float = _setting(1.0, _RULE,
        "Crest factor: bands are also kept if their RMS is above the threshold over this.",
        ge=1, le=16, needs="ladder rule", tunes_rule=True)

    p_hz: Hertz = _setting(..., _LEVELS, "p, the coarsest level. Level i resolves p_hz * 2^i.")
    q1: int = _setting(..., _LEVELS, "The top level at the low rate.", ge=0, le=limits.MAX_Q)
    q2: int = _setting(..., _LEVELS, "The top level at the high rate.", ge=0, le=limits.MAX_Q)
    estimator_wavelet: str = _setting("db5", _LEVELS, "The wavelet of reconstruct --estimator paper.", check=_wavelet)

    frame_age_s: float = _setting(0.5, _FRAMES, "A frame is sent when it is this old, even if it is not full.", gt=0)
    frame_values: int = _setting(1024, _FRAMES,
        "The maximum number of values in a frame. Fewer need less RAM and more bytes on the wire.",
        ge=16, le=limits.MAX_FRAME_VALUES)
    frame_bytes: int = _setting(1024, _FRAMES, "No frame is longer than this, with its delimiter. From 48 up.",
        ge=MIN_FRAME_LIMIT, le=1 << 14, **_SUBBAND)
    header_interval_s: float | None = _setting(None, _FRAMES,
        "The time between headers, for a listener that joins late. By default they take 1/64 of the bit rate.",
        gt=0, **_SUBBAND)
    buffer_bytes: int | None = _setting(None, _FRAMES,
        "The ring buffer in which frames wait for the link. A power of two.",
        ge=MIN_BUFFER_BYTES, le=1 << 24, check=_power_of_two, in_id=False)
    tap_bits: int | None = _setting(None, _FRAMES, "Fraction bits of the filter taps.", ge=8, le=30)

    channels: tuple[Channel, ...] = _setting((), _CHANNELS,
        "Each has its own name, unit, range, sigma and adc_pin.",
        max_length=limits.MAX_CHANNELS, option=False, needs="channels", version=2)
    # fmt: on

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise DualrateError(_explain(error)) from None

    def replace(self, **settings: Any) -> "Design":
        """With several channels, a new unit, range or sigma is for all of them."""
        current = self.model_dump()
        if self.channels and settings.get("channels", True):
            shared = {name: settings[name] for name in _INHERITED if name in settings}
            current["channels"] = [channel | shared for channel in current["channels"]]
            del current["name"], current["adc_pin"]
        elif settings.get("channels"):
            del current["name"], current["adc_pin"]
        return Design(**(current | settings))

    def replace_channels(self, name: str, values: Sequence[Any]) -> "Design":
        """Give each channel its own value of one setting."""
        if not self.channels:
            return self.replace(**{name: values[0]})
        pairs = zip(self.channels, values, strict=True)
        return self.replace(channels=[channel.model_dump() | {name: value} for channel, value in pairs])

    @property
    def all_channels(self) -> tuple[Channel, ...]:
        """The `channels`, or else the design's only one."""
        return self.channels or (
            Channel.model_construct(**{name: getattr(self, name) for name in Channel.model_fields}),
        )

    @property
    def channel_count(self) -> int:
        return len(self.channels) or 1

    @property
    def labels(self) -> tuple[str, ...]:
        return limits.label_channels([channel.name for channel in self.channels] or [self.name])

    @property
    def trigger_indices(self) -> tuple[int, ...]:
        """The channels that the rule watches, counted from 0."""
        return tuple(index for index in range(self.channel_count) if index + 1 in self.triggers or not self.triggers)

    @property
    def code_max(self) -> int:
        return (1 << self.adc_bits) - 1

    @property
    def code_step(self) -> float:
        return (self.range[1] - self.range[0]) / self.code_max

    @property
    def code_steps(self) -> tuple[float, ...]:
        """Each channel's."""
        ranges = [channel.range for channel in self.channels] or [self.range]
        return tuple((high - low) / self.code_max for low, high in ranges)

    @property
    def sigmas_codes(self) -> tuple[float, ...]:
        sigmas = [channel.sigma for channel in self.channels] or [self.sigma]
        return tuple(sigma / step for sigma, step in zip(sigmas, self.code_steps, strict=True))

    @property
    def scheme(self) -> Scheme:
        return find_scheme(self.mode, self.strides, self.bitrate is not None or self.max_error is not None)

    @property
    def switches(self) -> bool:
        """Whether the ADC itself changes rate."""
        return len(self.scheme.adc_strides) > 1

    @property
    def features(self) -> set[str]:
        """The names of its sampler, its codec, its link and its `sigma_mode`, and what else a setting may need."""
        rates, scheme = len(self.strides), self.scheme
        others = {"rule": rates > 1, "middle_rates": rates > 2, "bitrate": self.bitrate is not None}
        others |= {"channels": bool(self.channels), "adaptation": self.adaptation > 0, "standalone": self.link != "usb"}
        others["wavelet"] = rates > 1 or scheme.codec == "ladder" or bool(self.band_levels)
        holding = (name for name, holds in others.items() if holds)
        return {scheme.sampler, scheme.codec, self.link, self.sigma_mode, *holding}

    def uses(self, name: str) -> bool:
        return self.features.issuperset(SETTINGS[name].needs.split())

    @field_validator("*", mode="before")
    @classmethod
    def _is_no_boolean(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("no setting is true or false")
        return value

    @model_validator(mode="before")
    @classmethod
    def _share_with_channels(cls, settings: dict[str, Any]) -> dict[str, Any]:
        given = settings.get("channels")
        if not (given and isinstance(given, list | tuple) and all(isinstance(each, Channel | dict) for each in given)):
            return settings
        channels = [{name: settings[name] for name in _INHERITED if name in settings} | dict(each) for each in given]
        first = {name: value for name, value in channels[0].items() if name in Channel.model_fields}
        for name in ("name", "adc_pin"):
            if len(channels) > 1 and settings.get(name) and settings[name] != first.get(name):
                raise ValueError(f"with several channels, each has its own {name}; move it under [[channels]]")
        return settings | (first | {"channels": channels} if len(channels) > 1 else channels[0] | {"channels": ()})

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _check_unused(self)
        check_together(self)
        return self


SETTINGS = {
    name: next(each for each in field.metadata if isinstance(each, Setting))
    for name, field in Design.model_fields.items()
}


def _check_unused(design: Design) -> None:
    """A limit that the codec would ignore must not pass for a guarantee. Version 1 allowed unused settings."""
    defaults = Design.model_fields
    for name, setting in SETTINGS.items():
        if setting.version > 1 and getattr(design, name) != defaults[name].default and not design.uses(name):
            needed = _NEEDED[next(need for need in setting.needs.split() if need not in design.features)]
            raise ValueError(f"{name} applies only to a design with {needed}; add that, or remove {name}")


_NEEDED = {
    "bitrate": "bitrate",
    "subband": "bitrate or max_error",
    "channels": "several channels",
    "rule": "several strides",
    "flash": 'link = "flash"',
}


def _explain(error: ValidationError) -> str:
    # A misspelt name also leaves the right one missing; the misspelling is the cause.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not fault["loc"]:
        return reason
    place, model = fault["loc"], Design if len(fault["loc"]) < 3 or fault["loc"][0] != "channels" else Channel
    name, where = (str(place[0]), "") if model is Design else (str(place[2]), f"in channel {int(place[1]) + 1}, ")
    if fault["type"] == "extra_forbidden":
        close = difflib.get_close_matches(name.lower(), model.model_fields, n=1, cutoff=0.5)
        return f"{where}there is no setting named {name}; " + (f"did you mean {close[0]}?" if close else "remove it")
    if fault["type"] == "missing":
        return f"{where}{name} is missing" + (
            f"; add a line that starts with {name} =" if place[-1] == name else " a value"
        )
    return f"{where}{name} = {fault['input']!r}: {reason}"
