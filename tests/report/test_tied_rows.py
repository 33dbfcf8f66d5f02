"""Tied values stand once on screen, and whole in exports."""

import spinbound as sb

ACQ = sb.Acquisition(sb.uniform(64, 1e-3), sigma=0.1)
PEAKS = sb.Peaks([1, 2, 3], [-200, 0, 200], 30, labels=["a", "b", "c"])


def rows_with(word, result):
    return [line.split(word)[0].strip() for line in str(result).splitlines() if f" {word} " in line]


def test_a_tie_stands_once_under_its_labels():
    model = PEAKS.tie("decay").tie("phase[[0,2]]").tie("frequency")
    fit = sb.fit(model, ACQ, sb.simulate(model, ACQ, 1))
    for result in (sb.crlb(model, ACQ), fit, sb.monte_carlo(model, ACQ, 5, seed=1)):
        assert rows_with("decay", result) == ["all"]
        assert rows_with("phase", result) == ["a, c", "b"]
        assert rows_with("frequency", result) == ["a", "b", "c"]  # their values differ
        assert result.to_csv().count("decay[") == 3


def test_a_map_shows_one_column_for_a_tie():
    grid = sb.crlb_map(PEAKS.tie("decay"), ACQ, {"amplitude[0]": [1, 2]})
    assert str(grid.table()).count("std decay") == 1
    assert grid.to_csv().count("std decay") == 3
