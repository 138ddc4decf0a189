import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

SHARED = Path(os.environ.get("FSOPT_SHARED", Path(__file__).resolve().parents[2] / "shared"))

# A shell starts background jobs with Ctrl-C ignored, and the tests of Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
# Shrinking a failure can take minutes, so only the long profile does it.
unshrunk = [Phase.explicit, Phase.generate]
settings.register_profile("quick", max_examples=60, derandomize=True, phases=unshrunk, **common)
settings.register_profile("long", max_examples=2000, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets, which are not part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip(f"the real data sets are not in {SHARED / 'data'}")
    return SHARED / "data"
