"""`Analysis.plot`."""

import sys

import numpy as np
import pytest
from staging import FS, recording

import ecgflow

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    from matplotlib import pyplot

    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def samples():
    samples = recording(60, ectopic=0.1)[0].samples[:, 0].copy()
    samples[round(26 * FS) : round(27 * FS)] = np.nan
    return samples


@pytest.fixture(scope="module")
def result(samples):
    return ecgflow.analyze(samples, fs=FS, unit="mV")


def test_it_draws_the_samples_with_their_marks(samples, result):
    ax = result.plot(start=20)
    ax.figure.canvas.draw()
    (line,) = ax.lines
    np.testing.assert_allclose(line.get_xdata(), np.arange(5000, 7500) / FS)
    np.testing.assert_allclose(line.get_ydata(), samples[5000:7500], atol=1e-6)
    beats = result.beats.take((result.beats["sample"] >= 5000) & (result.beats["sample"] < 7500))
    assert [text.get_text() for text in ax.texts] == beats["label"].tolist()
    assert [text.get_position()[0] for text in ax.texts] == (beats["sample"] / FS).tolist()
    assert [text.get_text() for text in ax.get_legend().texts] == ["P", "QRS", "T"]
    assert "Gap" in ax.get_title("left")
    assert ax.get_aspect() == pytest.approx(10 / 25)


def test_it_uses_given_axes_and_stops_with_the_recording(result):
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    assert result.plot(10, float("inf"), ax=ax) is ax
    assert ax.get_xlim() == (10, 60)


def test_a_file_is_read_again(samples, tmp_path):
    np.save(tmp_path / "ecg.npy", samples)
    ax = ecgflow.analyze(tmp_path / "ecg.npy", fs=FS).plot(50, 4)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), samples[12_500:13_500], atol=1e-6)


def test_a_flat_line_can_be_drawn():
    ax = ecgflow.analyze(np.zeros(2500), fs=FS).plot()
    ax.figure.canvas.draw()
    assert not ax.texts


@pytest.mark.parametrize(
    ("start", "duration", "cause"),
    [(60, 10, "0 to 60 s"), (-1, 10, "0 to 60 s"), (0, 0, "more than")],
)
def test_a_span_outside_the_recording(result, start, duration, cause):
    with pytest.raises(ecgflow.InputError, match=cause):
        result.plot(start, duration)


def test_without_matplotlib(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ecgflow.EcgflowError, match="pip install matplotlib"):
        result.plot()
