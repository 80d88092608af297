"""What the user is short of: reads a budget or a bit rate, or derives one from the link, and refuses conflicts."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from dualrate.format.description import MAX_STRIDE
from dualrate.format.scheme import Mode
from dualrate.link import UART_BITS_PER_BYTE
from dualrate.link.boards import UART_BAUDS
from dualrate.support.errors import DualrateError
from dualrate.support.text import parse_rate
from dualrate_gen.designer.coding.search import GENERAL_S
from dualrate_gen.designer.search.best import TUNERS
from dualrate_gen.designer.task import ALLOWANCE_SHARE, Settings
from dualrate_gen.recordings import Recording
from dualrate_gen.resources import flash, link

_BITRATE = re.compile(r"(.+?)\s*([kKMG]?)(?:bps|(bits?|bytes?|b|B)(?:/(s|min|h|hour|d|day))?)?")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "hour": 3600, "d": 86_400, "day": 86_400}
# More than the smallest allowance of any design, which covers its header and the frames of the shortest run.
_MIN_ALLOWANCE_BYTES = 4096


class Aim(NamedTuple):
    mode: Mode
    budget: float
    """It is 1 if the search is to find it."""
    bitrate: float | None
    max_error: float | None
    is_coded: bool
    """Whether the design has the subband codec. It has with `--bitrate auto`, where the two above are None."""


def settle_aim(
    recordings: Sequence[Recording],
    rate_hz: float,
    fixed: Settings,
    mode: Mode,
    stride: int | None,
    budget: float | str | None,
    snr_db: float | None,
    bitrate: float | str | None,
    max_error: float | None,
    duration_s: float | None,
) -> Aim:
    """The arguments are those of `design`."""
    if duration_s is not None:
        if any(aim is not None for aim in (bitrate, max_error, snr_db)):
            raise DualrateError("--duration sets the bit rate; leave out --bitrate, --max-error and --snr")
        bitrate = _bitrate_for_duration(duration_s, recordings, fixed)
    elif fixed.get("link") == "uart" and all(aim is None for aim in (budget, bitrate, max_error, snr_db, stride)):
        bitrate = _bitrate_for_baud(fixed.get("baud"))
    if bitrate is None and max_error is None:
        if "frame_bytes" not in fixed:
            return Aim(mode, _budget_share(recordings, budget, snr_db, rate_hz), None, None, is_coded=False)
        if mode == "lookback" or snr_db is not None:
            raise DualrateError(
                "--frame-bytes needs --bitrate or --max-error here; give one, or --budget with --mode switched"
            )
        # Only the subband codec can end a frame at a length. With no other aim, it sends each sample whole.
        max_error = 0.0
    mode = _coded_mode(recordings, budget, snr_db, bitrate, max_error, mode, rate_hz)
    if mode == "lookback" and (stride or "strides" in fixed):
        raise DualrateError("with a bit rate or an error bound, --stride needs --budget; add that, or drop --stride")
    share = _budget_share(recordings, 1 if budget is None else budget, None, rate_hz)
    number = None if bitrate is None or bitrate == "auto" else parse_bitrate(bitrate)
    return Aim(mode, share, number, max_error, is_coded=True)


def parse_budget(budget: float | str, rate_hz: float) -> float:
    """Samples per tick, from `0.25`, `1/4`, `25%` or a mean rate such as `2kHz`."""
    text = str(budget).strip()
    try:
        above, _, below = text.removesuffix("%").partition("/")
        share = float(above) / float(below or 1) / (100 if text.endswith("%") else 1)
    except (ValueError, ZeroDivisionError):
        try:
            share = parse_rate(text) / rate_hz
        except DualrateError:
            share = math.nan
    if not 1 / MAX_STRIDE <= share <= 1 + 1e-9:
        raise DualrateError(
            f"--budget {text} cannot be met; give a share of the samples from 1/{MAX_STRIDE} to 1, such as 0.25, or a "
            f"mean rate with its unit, from {rate_hz / MAX_STRIDE:.4g}Hz to the full {rate_hz:g}Hz"
        )
    return min(share, 1.0)


def parse_bitrate(bitrate: float | str) -> float:
    """Bits a second, from `2000`, `2k`, `2kbit/s`, `250B/s` or `10MB/day`."""
    match = _BITRATE.fullmatch(str(bitrate).strip())
    try:
        number = float(match[1]) * _PREFIXES[match[2]] / _SECONDS[match[4] or "s"] if match else math.nan
    except ValueError:
        number = math.nan
    if not match or not 0 < number < 1e15:
        raise DualrateError(f"--bitrate {bitrate} is not a bit rate; write one such as 2k, 2kbit/s, 250B/s or 10MB/day")
    return number * (8 if match[3] in ("B", "byte", "bytes") else 1)


def _bitrate_for_baud(baud: int | None) -> float:
    if baud not in (*UART_BAUDS, None):
        raise DualrateError(f"--baud {baud} does not suit a UART; choose {', '.join(map(str, sorted(UART_BAUDS)))}")
    return round(link.USABLE_SHARE * 8 * (baud or UART_BAUDS[0]) / UART_BITS_PER_BYTE)


def _bitrate_for_duration(duration_s: float, recordings: Sequence[Recording], fixed: Settings) -> float:
    """The bit rate that fills the log no sooner than this, even if the allowance is spent too."""
    if fixed.get("link") != "flash":
        raise DualrateError("--duration is the time that a log in flash must last; add --link flash")
    if not 0 < duration_s < math.inf:
        raise DualrateError(f"--duration {duration_s:g} is out of range; give a positive time, such as 8h")
    log_bytes = flash.log_bytes(fixed.get("when_full", "stop"))
    recorded_s = max((each.seconds for each in recordings), default=GENERAL_S)
    usual = min(ALLOWANCE_SHARE * log_bytes * recorded_s / duration_s, flash.MAX_ALLOWANCE_BYTES)
    if (usable := log_bytes - fixed.get("allowance_bytes", max(usual, _MIN_ALLOWANCE_BYTES))) <= 0:
        raise DualrateError(f"--allowance-bytes leaves nothing of the log's {log_bytes:,} bytes; lower it")
    bitrate = 8 * usable / duration_s
    last_digit = 10.0 ** (math.floor(math.log10(bitrate)) - 3)
    return float(f"{math.floor(bitrate / last_digit) * last_digit:.4g}")


def _budget_share(
    recordings: Sequence[Recording], budget: float | str | None, snr_db: float | None, rate_hz: float
) -> float:
    if budget is not None and snr_db is not None:
        raise DualrateError("--snr finds the budget; give either --budget or --snr")
    if recordings and budget is None and snr_db is None:
        raise DualrateError(
            "give --budget, such as 0.25 or 2kHz, or the quality to reach, such as --snr 30; "
            "if you are short of bytes, give --bitrate or --max-error, or for a log in flash --duration"
        )
    share = 1.0 if budget is None else parse_budget(budget, rate_hz)
    if not recordings and (share < 1 or snr_db is not None):
        raise DualrateError(
            "a rule is designed from a recording; give one, or leave out --budget and --snr for a plain logger, "
            "capture your signal with it, and design from that capture"
        )
    return share


def _coded_mode(
    recordings: Sequence[Recording],
    budget: float | str | None,
    snr_db: float | None,
    bitrate: float | str | None,
    max_error: float | None,
    mode: Mode,
    rate_hz: float,
) -> Mode:
    """The mode for a bit rate or an error bound. Refuses aims that contradict each other."""
    slows = budget is not None and parse_budget(budget, rate_hz) < 1
    if bitrate is not None and max_error is not None:
        raise DualrateError(
            "no coder can promise both a bit rate and an error bound, since noise needs more bits; "
            "give --bitrate or --max-error, and the verdict says what the other comes to"
        )
    if (bitrate == "auto") != (snr_db is not None):
        raise DualrateError(
            "--snr and --bitrate auto go together, to find the bit rate for a quality; give both, or neither"
        )
    if bitrate == "auto" and (slows or not recordings or not math.isfinite(snr_db or 0)):
        raise DualrateError("--bitrate auto needs a recording, a finite --snr and no --budget; or give the bit rate")
    if slows and mode == "lookback":
        raise DualrateError(
            "lookback converts every tick, so --budget cannot slow it; drop --budget, or use --mode switched"
        )
    if mode not in TUNERS:
        return mode  # The task's own check names the modes.
    return "switched" if slows else "lookback"
