import numpy as np
import pytest

from fsopt.primitives import project_box_hyperplane, project_elastic_net_ball


@pytest.mark.parametrize("gamma", [0, 0.01, 1, 100])
@pytest.mark.parametrize("radius", [1e-3, 1])
def test_elastic_net_projection_is_optimal(gamma, radius):
    g = np.round(3 * np.random.default_rng(0).normal(size=50))
    x = project_elastic_net_ball(g, gamma, radius)
    assert radius * (1 - 1e-7) <= gamma * np.abs(x).sum() + x @ x / 2 <= radius
    used = x != 0
    multipliers = (g - x)[used] / (gamma * np.sign(x) + x)[used]
    assert multipliers == pytest.approx(multipliers[0], rel=1e-8)
    assert (np.abs(g[~used]) <= multipliers[0] * gamma).all()


def test_box_hyperplane_projection_is_optimal():
    rng = np.random.default_rng(0)
    m, d, sigma = rng.normal(size=50), rng.uniform(0.5, 2, 50), rng.integers(-1, 2, 50)
    x = project_box_hyperplane(m, d, -0.5, 1, sigma, 3)
    free = np.argmax((x > -0.5) & (x < 1) & (sigma != 0))
    multiplier = (d**2 * (x - m))[free] / sigma[free]
    assert sigma @ x == pytest.approx(3)
    assert x == pytest.approx(np.clip(m + multiplier * sigma / d**2, -0.5, 1))


def test_an_empty_set_is_an_error():
    with pytest.raises(ValueError, match="empty"):
        project_box_hyperplane([0, 0], 1, 0, 1, 1, 3)
