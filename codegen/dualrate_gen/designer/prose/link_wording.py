"""What the verdict says of a UART or a log in flash."""

from dualrate.design import MAX_CREDIT
from dualrate.format.envelope import FRAMES_PER_HEADER
from dualrate.support.text import as_duration, with_prefix
from dualrate_gen.designer.evaluation.results import Results
from dualrate_gen.plan import Plan
from dualrate_gen.planning import quantise
from dualrate_gen.resources import flash, link


def verdict(findings: Results) -> list[str]:
    sentences = {"uart": _uart, "flash": _flash}.get(findings.design.link)
    return sentences(findings, quantise(findings.design)) if sentences else []


def _uart(findings: Results, plan: Plan) -> list[str]:
    design, capacity = plan.design, link.capacity(plan)
    sentences = [f"It sends on a UART at {design.baud} baud, which carries {with_prefix(capacity, 'B/s', 3)}."]
    if design.bitrate and link.outruns_link(plan):
        lag_s = max(design.max_credit_bytes, design.allowance_bytes or 0) / capacity
        sentences.append(
            f"After a burst, the line may lag by a further {as_duration(lag_s)}; --max-credit-bytes limits that."
        )
    elif link.max_safe_credit(plan) < MAX_CREDIT:
        lag_s = link.max_backlog_bytes(plan) / capacity
        sentences.append(
            f"After a burst, the line may lag by a further {as_duration(lag_s)}; --buffer-bytes limits that."
        )
    if not plan.description.coding:
        wait_s = FRAMES_PER_HEADER * findings.costs.frame_age_s
        sentences.append(f"A listener that joins late waits about {as_duration(wait_s)} for a header, or less.")
    return sentences


def _flash(findings: Results, plan: Plan) -> list[str]:
    design, log_bytes = plan.design, flash.log_bytes(plan.design.when_full)
    worst = "any input" if design.max_error is None else "noise of full scale"
    lasts = f"at least {as_duration(link.min_seconds_to_fill(plan, log_bytes))} on {worst}"
    if findings.task.recordings:
        expected_s = log_bytes / findings.costs.bytes_per_second
        lasts += f", and about {as_duration(expected_s)} on a signal like the recording"
    when_full = "stops" if design.when_full == "stop" else "overwrites its oldest data"
    sentences = [
        f"The log holds {with_prefix(log_bytes, 'B', 3)}. From empty, one run lasts {lasts}. Then it {when_full}.",
        f"A power cut costs at most the last {as_duration(flash.log_timing(plan).loss_s)}.",
    ]
    if design.when_full == "overwrite":
        life_s = flash.life_s(plan, findings.costs.bytes_per_second)
        sentences.append(f"The flash may reach its rated number of erases after {as_duration(life_s)} of logging.")
    if link.erases_beforehand(plan):
        sentences.append(
            f"At this rate the free part of the log is erased first, which takes up to "
            f"{as_duration(flash.erasing_s(design.board))}. Leave the board on the computer for that long after an "
            "upload or an erase, or else sampling starts later."
        )
    return sentences
