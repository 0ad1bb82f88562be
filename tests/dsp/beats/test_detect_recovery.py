"""When large beats give way to small waves, the detector tells a slipped strap from P waves."""

import numpy as np
import pytest
from detection_signals import errors, run

from training.datasets import load_beats, load_record

pytestmark = pytest.mark.usefixtures("data")
FS = 360


def errors_after_a_move(first, second, gain, seconds=60):
    """A minute of one record, then `seconds` of a smaller one, judged from its tenth second."""
    before = load_record("mitdb", first).lead()[: 60 * FS]
    after = load_record("mitdb", second).lead()[: seconds * FS]
    found = run(np.concatenate((before, (after - after[0]) * gain + before[-1])))
    truth = 60 + load_beats("mitdb", second).samples / FS
    return errors(truth, found, 0.15, exclude=[(0, 70), (59 + seconds, np.inf)])


@pytest.mark.parametrize("gain", [0.2, 0.1])
@pytest.mark.parametrize(("first", "second"), [("115", "122"), ("122", "205")])
def test_a_smaller_qrs_of_another_shape_is_not_locked_out(first, second, gain):
    missed, _ = errors_after_a_move(first, second, gain)
    assert len(missed) <= 1


@pytest.mark.parametrize("gain", [0.2, 0.1])
def test_the_longest_known_lock_out_ends_within_two_minutes(gain):
    """A limit in docs/detection.md: until then most beats are missed."""
    missed, _ = errors_after_a_move("119", "124", gain, seconds=300)
    assert max(missed, default=0) < 60 + 120


@pytest.mark.parametrize("gain", [0.2, 0.1, 0.03])
@pytest.mark.parametrize(("first", "second"), [("100", "121"), ("103", "212"), ("123", "234")])
def test_beats_are_found_again_after_an_electrode_moves(first, second, gain):
    missed, false = errors_after_a_move(first, second, gain)
    assert false == []
    assert len(missed) <= (0 if gain >= 0.1 else 10)  # the largest fall takes it half a minute
    assert max(missed, default=0) < 95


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
