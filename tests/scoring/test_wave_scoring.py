"""Reading wave marks, and the two rules that compare them."""

import numpy as np
import pytest

from ecgflow.scoring.waves import (
    POINTS,
    compare_best_lead,
    compare_one_lead,
    read_waves,
    summarize,
    wave_columns,
)

NAN = np.nan
FS = 500


def columns_of(symbols):
    return wave_columns(range(len(symbols)), symbols)


def beats(*samples):
    offsets = dict(zip(POINTS, (-100, -75, -50, -20, 25, 80, 140, 180), strict=True), sample=0)
    return {name: np.array(samples, float) + offset for name, offset in offsets.items()}


def test_marks_become_one_row_per_beat():
    found = columns_of("(p)(N)(t)(V)t)")
    expected = {
        "p_on": [0, NAN],
        "p_peak": [1, NAN],
        "p_off": [2, NAN],
        "qrs_on": [3, 9],
        "sample": [4, 10],
        "qrs_off": [5, 11],
        "t_on": [6, NAN],
        "t_peak": [7, 12],
        "t_off": [8, 13],
    }
    np.testing.assert_equal(found, expected)


def test_a_u_wave_does_not_move_the_end_of_t():
    assert columns_of("(N)t)(u)")["t_off"].tolist() == [4]
    assert np.isnan(columns_of("(N)tu)")["t_off"]).all()


def test_a_t_wave_with_two_peaks_is_one_wave():
    found = columns_of("(N)(tt)")
    assert [found[name].tolist() for name in ("t_on", "t_peak", "t_off")] == [[3], [4], [6]]


def test_a_blocked_p_wave_has_a_row_without_a_beat():
    found = columns_of("(p)(p)(N)")
    np.testing.assert_equal(found["p_peak"], [1, 4])
    np.testing.assert_equal(found["sample"], [NAN, 7])


def test_errors_are_found_minus_marked_in_ms():
    score = summarize([compare_one_lead(beats(500, 1000), beats(501, 1003), FS)], pooled=True)
    assert score.mean_ms == dict.fromkeys(POINTS, 4.0)
    assert score.sd_ms == dict.fromkeys(POINTS, 2.0)
    assert score.f1 == {"p": 100, "qrs": 100, "t": 100}


@pytest.mark.parametrize(("shift", "counts"), [(75, (3, 0, 0)), (76, (2, 1, 1))])
def test_a_match_is_within_150_ms(shift, counts):
    result = compare_one_lead(beats(500, 1000, 1500), beats(500, 1000 + shift, 1500), FS)
    assert result.counts["qrs"] == counts


def test_matches_are_one_to_one_and_the_closest_wins():
    result = compare_one_lead(beats(500, 1000), beats(500, 960, 1001), FS)
    assert result.counts["qrs"] == (2, 0, 1)
    assert result.errors_ms["qrs_on"].tolist() == [0, 2]


def test_an_unmarked_wave_is_false_only_inside_the_marked_span():
    reference = beats(1000, 1500, 2000)
    for name in ("p_on", "p_peak", "p_off"):
        reference[name][1] = NAN
    result = compare_one_lead(reference, beats(500, 1000, 1500, 2000, 2500), FS)
    assert result.counts == {"p": (2, 0, 1), "qrs": (3, 0, 0), "t": (3, 0, 0)}
    assert summarize([result], pooled=True).f1["p"] == 80


def test_each_mark_takes_the_better_lead_and_nothing_is_false():
    leads = [beats(501, 750, 1010), beats(495, 998, 1500)]
    result = compare_best_lead(beats(500, 1000, 1500, 2000), leads, FS)
    assert result.errors_ms["t_off"].tolist() == [2, -4, 0]
    assert result.counts["t"] == (3, 1, 0)
    assert summarize([result], pooled=False).found["t"] == 75


def test_a_bias_between_records_counts_only_when_pooled():
    records = [compare_one_lead(beats(500, 1000), beats(500 + d, 1000 + d), FS) for d in (-5, 5)]
    assert summarize(records, pooled=False).sd_ms["p_on"] == 0
    assert summarize(records, pooled=True).sd_ms["p_on"] == 10


def test_nothing_found_and_nothing_marked():
    score = summarize([compare_best_lead(beats(500), [{}], FS)], pooled=False)
    assert score.found["qrs"] == 0
    assert np.isnan(score.sd_ms["qrs_on"])
    assert compare_one_lead(columns_of(""), beats(500), FS).counts["qrs"] == (0, 0, 0)


def test_qtdb_has_its_published_number_of_marked_beats(data):
    records = [read_waves(path.with_suffix(""), "q1c") for path in (data / "qtdb").glob("*.q1c")]
    totals = [sum(np.isfinite(r[n]).sum() for r in records) for n in ("p_peak", "sample", "t_off")]
    assert totals == [3194, 3623, 3542]
