import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import dualrate
from dualrate.format.notes import PREAMBLE
from dualrate.plotting.live import Tail, Window
from support import designs
from support.streams import frames_of, plan_of, saved, spans_of


def drawn(axes, label):
    (artist,) = (each for each in axes.get_children() if str(each.get_label()).startswith(label))
    return artist


@pytest.mark.parametrize("estimated", [True, False])
def test_a_long_plot_keeps_a_peak_of_one_tick_and_the_shortest_gap(tmp_path, monkeypatch, estimated):
    monkeypatch.setattr("dualrate.plotting.still.MAX_ESTIMATED_TICKS", 10**6 if estimated else 10**5)
    codes = designs.bursts(200_000, height=0)
    codes[[54_321, 154_321]] = 4000, 7
    frames = frames_of(plan_of("logger", frame_values=64), codes)
    first, end = spans_of(frames)[100]
    with pytest.warns(dualrate.DualrateWarning, match="1 gap.*The link lost 1 frame"):
        signal, _ = dualrate.plot(saved(tmp_path, frames[:100] + frames[101:]), tmp_path / "out.png").axes
    corners = np.concatenate([path.vertices for path in drawn(signal, "samples").get_paths()])
    assert (corners[:, 1].min(), corners[:, 1].max()) == (7, 4000)
    assert corners[np.argmax(corners[:, 1]), 0] == pytest.approx(5.4321, abs=0.01)
    (gap,) = (path.get_extents() for path in drawn(signal, "gap").get_paths())
    assert first / 1e4 - 0.01 <= gap.x0 <= first / 1e4 < end / 1e4 <= gap.x1 <= end / 1e4 + 0.01
    assert [np.nanmax(line.get_ydata()) > 3900 for line in signal.lines] == [True] * estimated
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_short_plot_shows_each_sample_and_its_rate(tmp_path):
    path = saved(tmp_path, frames_of(plan_of()))
    signal, rate = dualrate.plot(path, tmp_path / "out.svg").axes
    capture = dualrate.read_capture(path)
    np.testing.assert_array_equal(drawn(signal, "samples").get_data(), (capture.times_s, capture.values))
    np.testing.assert_array_equal(drawn(rate, "rate").get_ydata()[:-2], 10_000 / capture.strides)


def test_the_live_window_scrolls_as_the_file_grows(tmp_path):
    stream = PREAMBLE + b"".join(frames_of(plan_of(rate_hz=200, frame_age_s=0.5)))
    (path := tmp_path / "run.dr").write_bytes(stream[:800])
    with path.open("rb") as file, path.open("ab", buffering=0) as capture:
        window = Window(figure := Figure(), Tail(file), "run.dr")
        window.refresh()
        assert figure.axes[0].get_xlim() == (0, 10)
        capture.write(stream[800:])
        window.refresh()
    signal, _, budget = figure.axes
    assert signal.get_xlim() == pytest.approx((20.005, 30.005))
    assert np.isfinite(drawn(signal, "estimate, ĝ").get_ydata()).all()
    assert budget.lines[0].get_ydata()[-1] == pytest.approx(dualrate.info(path)["samples"] / 6001 / 0.5, rel=0.01)


@pytest.mark.parametrize("name", ["run.dr", "r*.dr"])
def test_with_no_display_plot_says_how_to_save(command, tmp_path, name):
    matplotlib.use("agg")
    saved(tmp_path, frames_of(plan_of()))
    done = command("plot", name)
    assert done.status == 1
    assert "save the picture with -o run.png" in done.err
