import numpy as np
import pytest

from bench.level_set_figures.baselines import BASELINES
from bench.level_set_figures.curves import SCENARIOS, Experiment, starting_point
from bench.neyman_pearson import peers
from bench.neyman_pearson.instance import Instance


@pytest.mark.parametrize("radius", [1.0, 20.0])
@pytest.mark.parametrize("peer", [peers.slsqp, peers.method_of_multipliers, peers.cvxpy_clarabel])
def test_peer_reaches_the_verified_optimum(peer, radius):
    instance = Instance.tiny(radius)
    assert instance.error(peer(instance, 1e-8).x, instance.verified_bound().optimum) <= 1e-6


def test_judge_counts_the_cap_and_the_ball():
    instance, x = Instance.tiny(), np.zeros(8)
    assert instance.error(x, 0.5) == pytest.approx(0.5 - instance.level)
    x[0] = 100
    assert instance.error(x, instance.risks(x)[0]) == pytest.approx(99)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.method)
def test_every_curve_approaches_the_optimum(scenario):
    instance = Instance.tiny()
    start = starting_point(instance, scenario)
    experiment = Experiment(instance, instance.verified_bound().optimum, scenario, start, 200)
    assert experiment.level_set_curve("newton", "bracket").errors[-1] <= 1e-6
    for baseline in BASELINES:
        errors = experiment.baseline_curve(baseline).errors
        assert errors[-1] <= min(5e-3, errors[0] / 2)
