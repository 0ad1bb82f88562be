"""When large beats give way to small waves, the detector tells a slipped strap from P waves."""

from dataclasses import replace

import numpy as np
import pytest
from detection_signals import errors, run

from ecgflow.dsp.beats.detector import facts, layout, stream
from ecgflow.nn.model import load
from training.datasets import load_beats, load_record

pytestmark = pytest.mark.usefixtures("data")
FS = 360


def errors_after_a_move(first, second, gain):
    """A minute of one record, then one of another at `gain`, judged from its tenth second."""
    before, after = (load_record("mitdb", name).lead()[: 60 * FS] for name in (first, second))
    found = run(np.concatenate((before, (after - after[0]) * gain + before[-1])))
    truth = 60 + load_beats("mitdb", second).samples / FS
    assert np.diff(found["time"]).max() < 3  # or it would raise a pause
    return errors(truth, found, 0.15, exclude=[(0, 70), (119, np.inf)])


@pytest.mark.parametrize("gain", [0.2, 0.1, 0.03, 6, 30])
@pytest.mark.parametrize(
    "pair", ["119 124", "115 122", "122 205", "100 121", "103 212", "123 234", "210 121"]
)
def test_beats_are_found_again_after_an_electrode_moves(pair, gain):
    assert errors_after_a_move(*pair.split(), gain) == ([], [])


@pytest.mark.parametrize("gain", [1 / 6, 1 / 30, 1e-4])
@pytest.mark.parametrize("second", ["106", "109", "124", "207"])
def test_recovery_is_bounded_even_if_the_main_network_rejects_every_small_beat(second, gain):
    main, memoryless = map(load, stream.MODELS)
    matrices = [np.zeros_like(matrix) for matrix in main.matrices]
    biases = [np.zeros_like(bias) for bias in main.biases]
    # It accepts only what is over 0.56 times as tall as the usual beat.
    matrices[0][facts.HEIGHT - layout.REPEAT_FACTS, 0], biases[0][0, 0] = 1, 0.5
    matrices[1][0, 0], matrices[2][0, 0], matrices[3][0, 0], biases[3][0, 0] = 1, 1, 40, -8.5
    weights = stream.pack(replace(main, matrices=matrices, biases=biases), memoryless)
    before, after = (load_record("mitdb", name).lead()[: 30 * FS] for name in ("115", second))
    x = np.concatenate((before, (after - after[0]) * gain + before[-1]))
    found = stream.detect(x, FS, weights)[0] / FS
    assert not np.any((found > 30.1) & (found < 31))
    assert np.sum((found > 31) & (found < 40)) >= 2


@pytest.mark.parametrize("name", ["100", "103", "123", "234"])
def test_real_p_waves_are_not_marked_when_the_ventricles_stop(name):
    x = load_record("mitdb", name).lead()[: 60 * FS]
    beats = load_beats("mitdb", name).samples
    for beat in beats[(beats > 30 * FS) & (beats < 59 * FS)]:
        span = x[beat - round(0.07 * FS) : beat + round(0.42 * FS)]
        span[:] = np.linspace(span[0], span[-1], len(span))
    times = run(x)["time"]
    assert (times < 30).sum() > 20
    assert times[(times > 30.1) & (times < 58.9)].tolist() == []
