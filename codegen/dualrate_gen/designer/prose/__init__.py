"""The findings in words and pictures."""

from types import ModuleType

from dualrate_gen.designer import artefacts
from dualrate_gen.designer.evaluation.results import Results
from dualrate_gen.designer.prose import bytes_wording, link_wording, verdict, wording


def wording_for(findings: Results) -> ModuleType:
    """Both modules have `conventions`, the four tables' rows and `COMPARISON_TITLE`."""
    return bytes_wording if findings.task.counts_bytes else wording


def verdict_of(findings: Results) -> list[str]:
    task = findings.task
    headline, *rest = bytes_wording.verdict(findings) if task.counts_bytes else verdict.verdict(findings)
    if names := [artefacts.name(each, task.recordings) for each in task.artefacts]:
        others = f", and {len(names) - 1} more such" if len(names) > 1 else ""
        rest.insert(1, f"The recording has {names[0]}{others}, which may spoil this design: see the warnings.")
    if noise_codes := max(map(task.added_noise_codes, task.recordings), default=0):
        rest.append(
            f"The error includes the ADC's own noise, taken as {wording.from_codes(noise_codes, findings.design)} RMS. "
            "simulate and serve add none, and --adc-noise 0 leaves it out here."
        )
    rest += link_wording.verdict(findings)
    if findings.whole:
        rest.append(
            f"The search and the other comparisons used {task.ticks:,} ticks of excerpts. This design's own figures "
            f"are measured on all {task.whole_ticks:,}."
        )
    return [headline, *rest]
