"""The verdict follows the unseen half, and its advice is measured."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from dualrate.design import SETTINGS
from dualrate_gen.cli.design_options import _declare
from dualrate_gen.designer import design
from dualrate_gen.designer.evaluation import comparison
from dualrate_gen.designer.task import flag_of
from dualrate_gen.recordings import Recording
from support import designs

pytestmark = pytest.mark.filterwarnings("ignore::dualrate.support.errors.DualrateWarning")


def with_unseen_gain(findings, gain_db, **changes):
    unseen = findings.unseen
    score = replace(unseen.score, snr_db=unseen.constant.snr_db + gain_db)
    return replace(findings, unseen=replace(unseen, score=score, **changes))


def test_the_first_line_follows_the_unseen_half(switched):
    assert with_unseen_gain(switched, 3).verdict.startswith("Switching pays on unseen data: 3.0 dB less error")
    assert with_unseen_gain(switched, 0.1).verdict.startswith("Switching may not pay: on unseen data it is level")
    assert with_unseen_gain(switched, 0, switches=False).verdict.startswith("Switching may not pay: a design from")
    loses = with_unseen_gain(switched, -0.8).verdict
    assert loses.startswith("Switching does not pay on unseen data: 0.8 dB more error")
    assert "Add --rates 1 for a constant rate" in loses
    assert "not checked on unseen data" in replace(switched, unseen=None).verdict


def first_half_task(values, monkeypatch, **settings):
    """The task that the check on unseen data designs for, and the check's result."""
    tasks, search = [], comparison.best_design
    whole = design(Recording(values, 10_000), 1, **settings).task
    with monkeypatch.context() as patch:
        patch.setattr(comparison, "best_design", lambda task, *a, **k: tasks.append(task) or search(task, *a, **k))
        unseen = comparison.on_unseen_data(replace(whole, budget=0.25), lambda: None)
    return tasks[0], unseen


def test_the_second_half_has_no_effect_on_the_design_from_the_first(monkeypatch):
    first = designs.bursts(3000, every=1000, length=80, noise=8.0).astype(float)
    louder = 2048 + 3000 * np.sin(np.arange(3000) / 5)
    (usual, calm), (other, wild) = (first_half_task(np.append(first, each), monkeypatch) for each in (first, louder))
    assert (usual.given, usual.primary_octave) == (other.given, other.primary_octave)
    assert np.array_equal(usual.traces[0].codes, other.traces[0].codes)
    assert calm.clipped_share == 0 < wild.clipped_share


def test_the_first_half_keeps_the_range_and_the_noise_that_the_user_gave(bursts, monkeypatch):
    task, unseen = first_half_task(bursts.values[:4000], monkeypatch, range=(1500, 2600), sigma=7)
    assert (task.given["channels"][0]["range"], task.given["channels"][0]["sigma"]) == ((1500, 2600), 7)
    assert unseen.clipped_share == 0


def test_more_rates_are_advised_only_where_they_gain_a_decibel():
    random, phase = np.random.default_rng(0), np.arange(6144) % 1536
    # A slow band, a faster one, and a short burst that needs every sample.
    slow, fast = (resample_poly(random.normal(0, 100, 6144 // up), up, 1) for up in (32, 4))
    signal = slow + fast * (phase < 600) + random.normal(0, np.where(phase > 1450, 300, 0.1))
    findings = design(Recording(signal, 1000), 0.25, mode="lookback")
    (more,) = findings.more_rates
    assert more.score.snr_db > findings.score.snr_db + 1
    assert f"Add --rates 7 for about {more.score.snr_db:.1f} dB" in findings.verdict
    slight = replace(more, score=replace(more.score, snr_db=findings.score.snr_db + 0.9))
    assert "--rates 7" not in replace(findings, more_rates=(slight,)).verdict


def test_advice_names_the_flags_that_it_replaces(switched):
    findings = replace(switched, task=replace(switched.task, stride=6, fixed={"hold_ticks": 12}), snr_db=20)
    assert "--budget 0.25 in place of --snr, --hold, --stride for about" in findings.verdict
    for name, setting in SETTINGS.items():
        if setting.option:
            option = _declare(name)[0].annotation.__metadata__[0]
            assert flag_of(name) in (option.default, *option.param_decls)


@pytest.mark.parametrize(("max_error", "bounds"), [(0, [0, 2, 4]), (1, [0, 1, 2, 4])])
def test_the_table_of_errors_has_each_bound_once(hum, max_error, bounds):
    findings = design(hum, max_error=max_error, range=(0, 4095))
    assert sorted(point.peak_error_codes for point in (findings.point, *findings.curve)) == bounds
