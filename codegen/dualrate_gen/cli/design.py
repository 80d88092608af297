"""`dualrate-gen design`."""

import functools
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from dualrate.estimators import DEFAULT
from dualrate.link.boards import board_names
from dualrate.support.errors import DualrateError
from dualrate.support.files import check_writable
from dualrate.support.terminal import Force, quoted, say, staged_progress
from dualrate.support.times import parse_seconds
from dualrate_gen.cli.design_options import heading_of, parse_strides, takes_settings
from dualrate_gen.cli.options import option
from dualrate_gen.cli.recording_options import Reading, takes_recording

EXAMPLE = "Example: dualrate-gen design pump.wav --budget 0.25 --board pico"
_aim = functools.partial(option, heading="What to search for")
_limit = functools.partial(option, heading="The board's limits")


@takes_settings
@takes_recording
def design(
    *,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="REC", help="Recordings of the signal. With none, --rate gives a plain logger."),
    ] = None,
    budget: Annotated[
        str | None,
        option(
            "--budget", "SHARE|RATE", "The share of the samples to keep, such as 0.25, or a mean rate such as 2kHz."
        ),
    ] = None,
    bitrate: Annotated[
        str | None, option("--bitrate", "RATE|auto", "Or guarantee this bit rate, such as 2k, 250B/s or 10MB/day.")
    ] = None,
    max_error: Annotated[
        float | None, option("--max-error", "E", "Or guarantee this error, in the recording's unit. 0 is lossless.")
    ] = None,
    duration: Annotated[
        str | None, option("--duration", "TIME", "Or, with --link flash, fill the log in this time, such as 8h or 7d.")
    ] = None,
    board: Annotated[
        str | None, option("--board", "NAME", f"{', '.join(board_names())}. Default: a capture's own, or native.")
    ] = None,
    snr: Annotated[
        float | None, _aim("--snr", "DB", "Find the minimum budget, or --bitrate auto, for this SNR.")
    ] = None,
    mode: Annotated[
        str | None,
        _aim(
            "--mode",
            "switched|lookback",
            "switched slows the ADC down, and is the default for a budget. lookback keeps it fast, and chooses what "
            "to send.",
        ),
    ] = None,
    rates: Annotated[int, _aim("--rates", "N", "How many sampling rates the board may use.")] = 2,
    estimator: Annotated[
        str, _aim("--estimator", "NAME", "The estimator to design for: adaptive, paper or fill.")
    ] = DEFAULT,
    reading: Reading,
    adc_noise: Annotated[
        float | None, _limit("--adc-noise", "CODES", "The ADC's own noise, RMS; 0 is ideal. Default: the board's.")
    ] = None,
    max_delay: Annotated[
        str | None, _limit("--max-delay", "TIME", "The longest that the board may hold a sample back, such as 50ms.")
    ] = None,
    max_cycles: Annotated[
        float | None, _limit("--max-cycles", "N", "The maximum CPU cycles per tick. Default: what the board has.")
    ] = None,
    max_ram: Annotated[
        int | None, _limit("--max-ram", "BYTES", "The engine's maximum RAM. Default: what the board has.")
    ] = None,
    fixed: dict[str, Any],
    lsb: Annotated[
        str | None,
        option(
            "--lsb",
            "VALUE[,...]",
            "For a digital sensor with signed samples, in place of --range: one count in the recording's unit, such as "
            "1 or 1/16384. It implies --board library and --adc-bits 16.",
            heading_of("adc_bits"),
        ),
    ] = None,
    stride: Annotated[
        str | None,
        option(
            "--stride", "N[,N...]", "Fix ℓ, the ticks between slow samples, or all the strides.", heading_of("strides")
        ),
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The design file to write.")] = Path(
        "design.toml"
    ),
    report: Annotated[Path | None, option("--report", "FILE", "Also write the findings as a web page.")] = None,
    force: Force = False,
) -> None:
    """Find the best design for a recording and a budget, a bit rate or an error bound, and say how well it does.

    Most designs need only the first group of options. For a real board, give --range: the recording's values at 0 V
    and at full scale on the pin. The settings at the end are those of the design file. The designer chooses each one
    that you do not give.
    """
    from dualrate.design.file import save_design
    from dualrate.stream.series import group_by_capture
    from dualrate_gen import designer
    from dualrate_gen.designer.prose import printout

    groups = group_by_capture(paths) if paths else []
    _check_outputs([*chain(*groups), *reading.inputs], output, report, force)
    if stride is not None:
        strides = parse_strides(stride)
        fixed |= {"strides": strides} if len(strides) > 1 else {"stride": strides[0]}
    if mode == "switched" and budget is None and any(aim is not None for aim in (bitrate, max_error, duration)):
        raise DualrateError("--mode switched needs the share of the ticks to convert; add --budget, or drop --mode")
    if not paths:
        _check_nothing_to_read(reading)
        fixed |= {"rate_hz": reading.rate_hz, "channels": reading.channels}
    settings = {
        **fixed,
        "mode": mode or "switched",
        "board": board,
        "rates": rates,
        "snr_db": snr,
        "adc_noise_codes": adc_noise,
    }
    settings |= {"estimator": estimator, "max_cycles": max_cycles, "max_ram_bytes": max_ram}
    settings |= {"bitrate": bitrate, "max_error": max_error, "lsb": lsb}
    settings["max_delay_s"] = None if max_delay is None else parse_seconds(max_delay, "--max-delay")
    settings["duration_s"] = None if duration is None else parse_seconds(duration, "--duration")
    recordings = list(map(reading.read, groups))
    with staged_progress() as show:
        findings = designer.design(recordings, budget, progress=show, **settings)
    if report:
        from dualrate_gen.designer.prose.report import write_report

        with staged_progress() as show:
            write_report(findings, report, force=force, progress=show)
    save_design(findings.design, output, force=force)
    print(printout.summary(findings), flush=True)
    say(f"\nWrote {output}{f' and {report}' if report else ''}.")
    say(f"Next: dualrate-gen emit {quoted(output)} -o node")
    print(printout.details(findings), flush=True)


def _check_outputs(paths: list[Path], output: Path, report: Path | None, force: bool) -> None:
    if report and report.resolve() == output.resolve():
        raise DualrateError(f"the design and the report would both be {output}; give them different names")
    for target in (output, report) if report else (output,):
        check_writable(target, force, *paths)


def _check_nothing_to_read(reading: Reading) -> None:
    for name, value in vars(reading).items():
        if name not in ("rate", "channels") and value is not None:
            raise DualrateError(f"--{name.replace('_', '-')} applies to a recording; give one, or leave the option out")
