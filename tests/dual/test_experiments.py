from itertools import product

import numpy as np
import pytest

from benchmarks.papers import problems
from benchmarks.papers.__main__ import main
from benchmarks.papers.lot_sizing import LotSizing


def test_the_command_prints_tables_and_skips_what_has_no_data(tmp_path, capsys):
    main(["radar-gradient", "held-karp", "--data", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "| ours | -1 | 2 | 1/2 | -1/4 |" in printed
    assert "Skipped" in printed


def test_the_standard_problems_start_at_their_published_values(data):
    cases = problems.maxquad(), problems.goffin(), problems.shor(data), problems.tr48(data)
    assert [-case.oracle(case.start)[0] for case in cases] == pytest.approx([5337.066, 1225, 80, -464816])


def test_the_lot_sizing_dp_agrees_with_trying_every_set_of_lots():
    lots, prices = LotSizing(0, 0.9, 150, items=3, periods=5), np.array([3.0, 0, 1, 4, 0.5])
    values, made = lots.evaluate(prices, np.arange(1, 4))
    for item, demand in enumerate(lots.demand):
        costs = []
        for later in product([False, True], repeat=4):
            opened = np.flatnonzero([True, *later])
            each = [min(prices[s] + t - s for s in opened if s <= t) for t in range(5)]
            costs.append(lots.setup[item] * len(opened) + demand @ each)
        assert values[item] == pytest.approx(min(costs))
        assert made[item].sum() == demand.sum()
