import math
import os
import time
from functools import partial

import pytest

from bench.harness import (
    Contender,
    DataFolder,
    Finish,
    Limits,
    Race,
    Unfinished,
    in_turns,
    run_isolated,
)


def test_race_takes_the_loosest_tolerance_that_is_accurate():
    race = Race(None, None, error=abs, runs=1)
    contender = Contender("peer", lambda _, tolerance: tolerance / 20, [1e-4, 1e-5, 1e-6])
    assert race.run(contender).tolerance == 1e-5
    assert race.run(Contender("wrong", lambda *_: math.nan, [1e-4])).seconds == math.inf


def test_only_the_leaders_are_timed_again_and_in_turns():
    order = []

    def finish(name, first, later):
        return Finish(name, first, again=lambda: order.append(name) or later)

    peers = [finish("fast", 0.2, 0.4), finish("slow", 5.0, 0.1), Finish("failed")]
    ours, theirs = in_turns(finish("ours", 0.1, 0.3), peers)
    assert [each.seconds for each in (ours, *theirs)] == [0.3, 0.4, 5.0, math.inf]
    assert order[:7] == ["ours"] * 3 + ["fast"] * 3 + ["ours"] and "slow" not in order


@pytest.mark.skipif("FSOPT_SANITIZE" in os.environ, reason="ASan maps more than any memory cap")
def test_isolated_call_ends_at_its_time_limit():
    with pytest.raises(Unfinished, match=r"over 0\.01 s"):
        run_isolated(partial(time.sleep, 60), Limits(seconds=0.01))


def test_optima_are_matched_by_value(tmp_path):
    (tmp_path / "set.xz").touch()
    (tmp_path / "optima.csv").write_text(
        "model,data,parameters,optimum\nm,set.xz,level=1,0.5\nm,set.xz,level=0,infeasible\n"
    )
    folder = DataFolder.find(tmp_path)
    found = [folder.optimum("m", "set", level=level) for level in (1.0, 0.0, 2.0)]
    assert found == [0.5, math.inf, None]
    with pytest.raises(SystemExit, match="--data"):
        DataFolder.find(tmp_path / "absent")
