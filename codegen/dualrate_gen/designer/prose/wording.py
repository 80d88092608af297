"""The findings as tables and figures with units, for the printout and the report alike."""

import math
from typing import NamedTuple

import numpy as np

from dualrate.design import Channel, Design
from dualrate.estimators.threshold import sigmas
from dualrate.format.scheme import Mode
from dualrate.support.text import counted, printable, with_prefix
from dualrate_gen.boards import load_board
from dualrate_gen.designer.evaluation.results import Results
from dualrate_gen.designer.scoring import Score, channel_scores
from dualrate_gen.designer.search.tuner import PAPERS_MIN_C
from dualrate_gen.planning import quantise
from dualrate_gen.resources import link

Row = tuple[str, ...]
COMPARISON_TITLE = "On the recording, under the same estimator"


class Words(NamedTuple):
    """The phrases that differ between the modes."""

    subject: str
    baseline: str
    value: str
    even_rate_needs: str
    trade_off: str


WORDS: dict[Mode, Words] = {
    "switched": Words("Switching", "constant rate", "sample", "", "its ADC then slows down too"),
    "lookback": Words(
        "Lookback", "filtered constant rate", "value", " behind a sharp analogue filter", "its ADC then never slows"
    ),
}


def comparison_rows(findings: Results) -> list[Row]:
    """A heading, then one row for each scheme."""
    design = findings.design
    constant = WORDS[design.mode].baseline

    def row(name: str, score: Score) -> Row:
        error = from_codes(score.error_codes, design)
        return name, f"{score.samples:,}", error, f"{score.snr_db:z.1f} dB"

    whole, part = findings.whole, "excerpts: " if findings.whole else ""
    scores = [
        ("this design", findings.score),
        ("best rule, passed over", whole.passed_over if whole else findings.passed_over),
        (constant, None if findings.constant is findings.score else findings.constant),
        (f"{part}this design", findings.searched_score if whole and findings.amplitude else None),
        (f"{part}amplitude threshold and timer", findings.amplitude),
    ]
    if findings.unseen and findings.unseen.switches:
        unseen = "excerpts of the unseen half: " if whole else "unseen half: "
        scores.append((f"{unseen}design from the first", findings.unseen.score))
        scores.append((f"{unseen}{constant}", findings.unseen.constant))
    rows = [row(name, score) for name, score in scores if score]
    return [("", "samples", "RMS error", "SNR"), *rows] if rows else []


def worst_miss(findings: Results) -> str:
    design, miss = findings.design, findings.worst_miss
    if not miss:
        return ""
    where = f" of recording {miss.recording + 1}" if len(findings.task.traces) > 1 else ""
    where = " into the excerpts" * bool(findings.whole) + where
    where += f", in {printable(design.labels[miss.channel])}" if design.channels else ""
    channel = design.all_channels[miss.channel]
    return (
        f"The reconstruction does worst around {miss.tick / design.rate_hz:.6g} s{where}, where it is "
        f"off by {in_unit(miss.error, channel)}, or {_count(miss.error / channel.sigma)} times the noise."
    )


def channel_rows(findings: Results) -> list[Row]:
    """With several channels: a heading, then one row for each."""
    design, outcome = findings.design, findings.outcome
    if not design.channels:
        return []
    table = {"": [printable(label) for label in design.labels]}
    if design.adc_pin:
        table["pin"] = [channel.adc_pin or "" for channel in design.channels]
    table["range"] = [f"{each.range[0]:g} to {in_unit(each.range[1], each, 6)}" for each in design.channels]
    table["σ"] = [in_unit(channel.sigma, channel) for channel in design.channels]
    if design.triggers:
        table["triggers"] = [
            "yes" if index in design.trigger_indices else "no" for index in range(design.channel_count)
        ]
    if outcome:
        scores = findings.whole.run.channel_scores if findings.whole else channel_scores(findings.task, outcome)
        errors = zip(scores, design.code_steps, design.channels, strict=True)
        table["RMS error"] = [in_unit(score.error_codes * step, channel) for score, step, channel in errors]
        is_live = np.ptp(np.concatenate([trace.truth for trace in findings.task.traces]), axis=0) > 0
        table["SNR"] = [
            f"{each.snr_db:z.1f} dB" if live else "constant" for each, live in zip(scores, is_live, strict=True)
        ]
    return [tuple(table), *zip(*table.values(), strict=True)]


def parameter_rows(findings: Results) -> list[Row]:
    """Rows of the paper's symbol, its value and its meaning."""
    design = findings.design
    low_hz, slowest = design.rate_hz / design.strides[0], design.strides[0]
    noise = {"fixed": "", "startup": ", measured again at start-up", "tracked": ", tracked on the board"}
    rows: list[Row] = [("ρ2", hertz(design.rate_hz), "the grid, which is the highest rate")]
    if slowest > 1:
        rows.append(("ρ1", hertz(low_hz), "the low rate" if len(design.strides) > 1 else "the rate of the samples"))
        rows.append(("ℓ", str(slowest), "ticks between slow samples"))
    if len(design.strides) > 2 or (len(design.strides) == 2 and design.strides[-1] > 1):
        rows.append(("strides", " ".join(map(str, design.strides)), "ticks between samples at each rate"))
    if slowest > 1:
        mean = hertz(design.budget * design.rate_hz)
        rows.append(("ν", mean, f"the maximum mean rate: a budget of {design.budget:.4g}"))
    in_codes = "" if design.unit == "codes" else f", {design.sigma / design.code_step:.3g} codes"
    if design.channels:
        codes = " ".join(f"{sigma:.3g}" for sigma in design.sigmas_codes)
        rows.append(("σ", codes, f"each channel's noise, in codes{noise[design.sigma_mode]}"))
    else:
        rows.append(("σ", in_unit(design.sigma, design), f"the noise{in_codes}{noise[design.sigma_mode]}"))
    if design.uses("wavelet"):
        rows.append(("ψ", design.wavelet, "the wavelet that the board computes"))
    return [
        *rows,
        *_rule_rows(design),
        ("p", hertz(design.p_hz), "the coarsest level; level i resolves p_i = 2^i p"),
        ("q1", str(design.q1), "the top level at the low rate"),
        ("q2", str(design.q2), "the top level at the high rate"),
    ]


def _rule_rows(design: Design) -> list[Row]:
    if len(design.strides) == 1:
        return [("C", f"{design.c:g}", "the threshold of reconstruct --estimator paper")]
    times = sigmas(design.c, design.rate_hz / design.scheme.adc_strides[0], design.compensator)
    rows: list[Row] = [("C", f"{design.c:g}", f"a coefficient above {times:.3g} σ is an event; raise it to spend less")]
    if design.uses("pi1_hz") and design.pi1_hz and design.pi2_hz:
        rows.append(("π1", hertz(design.pi1_hz), "R.1 goes up on an event at this level or a finer one"))
        rows.append(("π2", hertz(design.pi2_hz), "R.2 stays up on an event at this level or a finer one"))
    hold = with_prefix(design.hold_ticks / design.rate_hz, "s", 3)
    lasts = f"the high rate lasts {counted(design.hold_ticks, 'tick')} past an event"
    rows.append(("τ0", hold, f"the hold: {lasts if design.hold_ticks else 'as short as it can be'}"))
    extras = {
        "crest": "a band is also kept if its RMS exceeds the threshold divided by this",
        "release": "hysteresis: R.2's threshold over R.1's",
        "vote": "most levels must agree",
        "rate_step": "each faster rate needs an event this many times larger",
        "steering": "how firmly the threshold follows the token bucket's level",
        "adaptation": "how fast the threshold drifts to where it spends the budget",
    }
    for name, meaning in extras.items():
        if getattr(design, name) != Design.model_fields[name].default:
            rows.append((name, str(getattr(design, name)), meaning))
    return [*rows, ("allowance", f"{design.allowance:,}", "the samples in the token bucket at the start")]


def conventions(findings: Results) -> list[str]:
    """Sentences that relate the firmware's levels and threshold to the paper's."""
    design, plan = findings.design, findings.outcome and findings.outcome.plan
    if not plan or not plan.rule:
        return []

    def level(level_hz: float) -> str:
        return f"{hertz(level_hz)} (i={round(math.log2(level_hz / design.p_hz), 1) + 0:g})"

    levels_hz = plan.sampler.watched_hz() | plan.codec.watched_hz()
    watched = "; ".join(f"{rule} watches {', '.join(map(level, each))}" for rule, each in levels_hz.items())
    factor = "log ρ" if design.compensator == "log" else "√(log ρ)"
    return [
        f"The firmware's levels are octaves of its rates. As p_i, {watched}.",
        f"The threshold is Cσ{factor} on an orthonormal coefficient, with ρ in hertz and log ρ at least 1.",
        *(["C is below the paper's √2, so noise alone triggers the rule."] if design.c < PAPERS_MIN_C else []),
    ]


def cost_rows(findings: Results) -> list[Row]:
    design, costs = findings.design, findings.costs
    ppm = (costs.rate_hz / design.rate_hz - 1) * 1e6
    achieved = f"{hertz(costs.rate_hz, 8)} achieved" + (f" ({ppm:+,.0f} ppm)" if abs(ppm) >= 0.5 else "")
    traffic = with_prefix(costs.bytes_per_second, "B/s", 3) + ("" if findings.score else " at most")
    each_channel = " of each channel" if design.channels else ""
    bits = 8 * costs.bytes_per_second / costs.samples_per_second / design.channel_count
    traffic += f", {bits:.1f} bits a sample{each_channel} with framing"
    if costs.link_bytes_per_second:
        traffic += f"; {percent(costs.bytes_per_second / costs.link_bytes_per_second)} of the link"
    pins = ", ".join(channel.adc_pin or "" for channel in design.all_channels)
    rows: list[Row] = [
        ("board", load_board(design.board).title + (f", sensor on {pins}" if design.adc_pin else "")),
        _input_row(design),
        ("rate", f"{hertz(design.rate_hz, 8)} asked, {achieved}"),
        (
            "conversions",
            f"{_count(costs.conversions_per_second)} a second{each_channel}, {_count(costs.samples_per_second)} sent",
        ),
    ]
    if costs.cpu_load is not None:
        rows.append(("CPU load", f"{percent(costs.cpu_load)} on the worst input, estimated"))
    rows.append(("bytes", traffic))
    if design.baud:
        rows.append(("link", f"{design.baud} baud{_raised_baud(findings)}"))
    if design.uses("latency_up_ticks"):
        rows.append(("latency", f"{counted(design.latency_up_ticks, 'tick')} up, {design.latency_down_ticks} down"))
    delay = f"{with_prefix(costs.delay_s, 's', 3)} at most, of which {with_prefix(costs.frame_age_s, 's', 3)}"
    rows.append(("delay", f"{delay} fills a frame"))
    return [*rows, ("RAM", f"{costs.state_bytes:,} bytes of state, and {costs.buffer_bytes:,} of buffer")]


def _input_row(design: Design) -> Row:
    if not design.channels:
        return "range", f"{design.range[0]:g} to {in_unit(design.range[1], design, 6)}, in {design.adc_bits} bits"
    skew_s = abs(quantise(design).timing.skew_s)
    skew = f", converted {with_prefix(skew_s, 's', 3)} apart" if skew_s else ""
    return "channels", f"{design.channel_count} of {design.adc_bits} bits{skew}"


def _raised_baud(findings: Results) -> str:
    usual = next(iter(link.bauds(findings.design)), findings.design.baud)
    raised = "baud" not in findings.task.fixed and findings.design.baud != usual
    return f", raised from the usual {usual} to carry this design" if raised else ""


def hertz(rate_hz: float, digits: int = 4) -> str:
    return with_prefix(rate_hz, "Hz", digits)


def common_scale(design: Design) -> tuple[float, str]:
    """What one code is, and the unit of that, for a figure over all channels. If their scales differ, it is a code."""
    steps, units = design.code_steps, {channel.unit for channel in design.all_channels}
    return (steps[0], design.unit) if len(units) == 1 and math.isclose(min(steps), max(steps)) else (1.0, "codes")


def from_codes(codes: float, design: Design) -> str:
    step, unit = common_scale(design)
    return f"{_number(codes * step)} {unit}".strip()


def in_unit(value: float, design: Design | Channel, digits: int = 3) -> str:
    return f"{_number(value, digits)} {design.unit}".strip()


def _number(value: float, digits: int = 3) -> str:
    return f"{value:.{max(digits, len(f'{abs(value):.0f}') if abs(value) < 1e7 else 0)}g}"


def percent(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.{0 if share >= 0.1 else 1}%}"


def _count(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
