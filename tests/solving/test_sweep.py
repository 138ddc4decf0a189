"""Distinct random problems of every kind, under "auto" and under named methods with options.

docs/internals/development.md describes the variables that size, seed and split a run.
"""

import faulthandler
import os
import pickle
import random
import re
import signal
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, seed, settings

from fsopt.testing import CompositeSpec, CompositionSpec, SaddleSpec, assert_certificate, strategies
from tests.support import reference, rigorous
from tests.support.examples import solve_watched
from tests.support.table import names_that_take
from tests.support.tally import CERTIFIED, Tally, report

IS_LONG = os.environ.get("HYPOTHESIS_PROFILE") == "long"
N_PROBLEMS = int(os.environ.get("SWEEP_PROBLEMS", 20_000 if IS_LONG else 40))
SEED = int(os.environ.get("SWEEP_SEED", 0))
SHARD, N_SHARDS = map(int, os.environ.get("SWEEP_SHARD", "1/1").split("/"))
FOLDER = Path(os.environ["SWEEP_FOLDER"]) if "SWEEP_FOLDER" in os.environ else None

# The two general forms have far more combinations of losses and domains than any model.
WEIGHTS = dict.fromkeys(strategies.PROBLEM_KINDS, 20) | {"constrained": 60, "regularized": 60}
WEIGHTS["saddle"] = 1  # its stochastic methods use up all their patience at the default tolerance
# CPU seconds after which "auto" is stopped and counts as not certified, and a problem has hung.
PATIENCE, HANG = 5 if IS_LONG else 0.5, 60
# In longer runs Hypothesis varies earlier examples, and such near copies would skew the shares.
BATCH = 9
# Clarabel gives witnesses for one problem in so many.
OUTSIDE_EVERY = 20
# A method may decline a problem or an option, if it names the remedy.
REFUSAL = re.compile(
    r"; (use (method=|form=|oracle=)?'[a-z0-9-]+'|leave prox out|give \w+ its lipschitz)"
)

STEPS = [1e-3, 0.1, 30.0]
LEVEL_SET = {"oracle": ["newton", "svrg", "mirror-prox"], "step": ["paper"], "theta": [1.1, 1.9]}
AGM = {"form": ["primal", "dual", "smoothed-dual"], "adaptive": [False], "prox": ["optimized"]}
RSPD = {"primal_step": STEPS, "dual_step": STEPS, "stage_length": [2, 50]}
STAGED = RSPD | {"radius": [0.1, 10.0], "stages": [1, 3], "dual_radius": [0.1, 10.0]}
SVRPDA = {"primal_step": STEPS, "dual_step": STEPS, "epoch_length": [2, 9], "snapshot": ["random"]}
OPTIONS = {
    "am-fls": LEVEL_SET,
    "in-ls": LEVEL_SET,
    "agm-inf": AGM,
    "agm-1": AGM,
    "rspd-sc": RSPD,
    "rspd": STAGED,
    "arspd": STAGED | {"theta": [0.2, 0.9], "kappa": [0.3]},
    "pdsg": RSPD,
    "svrpda-1": SVRPDA,
    "svrpda-2": SVRPDA,
    "nerml": {"memory": [1, 3], "gamma": [0.1, 0.9], "theta": [0.1, 0.9]},
    "mirror-level": {"gamma": [0.1, 0.9]},
}


def kinds_of_this_shard():
    """A kind is never split, so no problem is counted twice, however many shards there are."""
    shards = [[] for _ in range(N_SHARDS)]
    for kind in WEIGHTS:
        min(shards, key=lambda kinds: sum(map(WEIGHTS.get, kinds))).append(kind)
    return shards[SHARD - 1]


def named_runs(problem, rng):
    """One or two methods that take the problem, each with limits and some of its options."""
    runs = []
    for name in rng.choices(names_that_take(problem), k=rng.randint(1, 2)):
        limits = {"max_passes": rng.randint(0, 20), "seed": rng.randrange(100)}
        offered = OPTIONS.get(name, {}).items()
        runs.append((name, limits, {k: rng.choice(v) for k, v in offered if rng.random() < 0.5}))
    return runs


@contextmanager
def watchdog():
    """A hang in Python raises. One in compiled code hears no signal, so it ends the process."""

    def interrupt(*_):
        raise TimeoutError(f"The problem took {HANG} CPU seconds.")

    previous = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, HANG)
    faulthandler.dump_traceback_later(10 * HANG, exit=True, file=sys.__stderr__)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def solve_by_name(problem, name, limits, options):
    """Tries again without the options if they are refused. None if the problem is refused."""
    try:
        result = solve_watched(problem, name, **limits, **options)
    except ValueError as error:
        if not REFUSAL.search(str(error)):
            raise
        return solve_by_name(problem, name, limits, {}) if options else None
    assert result.passes <= limits["max_passes"]
    return result


def exemption(spec, result):
    """Why no solver could certify this problem, whether or not "auto" did."""
    if isinstance(spec, CompositeSpec | CompositionSpec) and spec.l2 == 0:
        return "black box without strong convexity"
    if isinstance(spec, SaddleSpec) and not spec.build()._has_bound:
        return "black box without strong convexity"
    if result.status in ("infeasible", "unbounded"):
        return None
    # Any proof allows for a few roundings of the optimum, which lies between these two values.
    least_size = max(result.lower_bound, -result.objective if result.violation == 0 else 0)
    return "optimum too large for tol" if 16 * np.spacing(least_size) > result.tol else None


def examine(spec, problem, runs, tally):
    """How "auto" ended, and the problem's exemption. It raises on any false claim."""
    deadline = time.process_time() + PATIENCE
    auto = solve_watched(problem, stop=lambda: time.process_time() > deadline)
    named = [result for run in runs if (result := solve_by_name(problem, *run)) is not None]
    tally.runs.update(["auto", *(result.method for result in named)])
    results, outside = [auto, *named], []
    if tally.endings.total() % OUTSIDE_EVERY == OUTSIDE_EVERY - 1:
        outside = reference.witnesses(spec)
        tally.runs["Clarabel"] += 1
    for result in results:
        others = [(each.x, each.intercept) for each in results if each is not result]
        assert_certificate(spec, result, witnesses=others + outside)
    tally.verdicts.update(rigorous.verdicts(problem, results, outside))
    ending = "out of time" if "callback" in auto.message else str(auto.status)
    return ending, exemption(spec, auto)


@pytest.fixture(scope="module")
def tallies(pytestconfig):
    collected = []
    yield collected
    if IS_LONG or "SWEEP_PROBLEMS" in os.environ:
        with pytestconfig.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
            print("", *report(collected), sep="\n")


@pytest.mark.parametrize("kind", kinds_of_this_shard())
def test_no_false_claim_crash_or_hang(kind, tallies):
    count = -(-N_PROBLEMS * WEIGHTS[kind] // sum(WEIGHTS.values()))
    tally, seen, began = Tally(kind, SEED), set(), time.process_time()
    rng = random.Random(f"{kind} {SEED}")
    tallies.append(tally)
    if FOLDER:
        FOLDER.mkdir(parents=True, exist_ok=True)

    # A fault is recorded, not raised, so that one run finds them all and still counts the rest.
    @settings(max_examples=min(count + 1, BATCH), phases=[Phase.generate])
    @given(spec=strategies.problems(kind))
    def sweep(spec):
        pickled = pickle.dumps(spec)
        if pickled in seen or len(seen) == count:
            return
        seen.add(pickled)
        problem = spec.build()
        runs = named_runs(problem, rng)
        try:
            with watchdog():
                ending, excuse = examine(spec, problem, runs, tally)
        except Exception:
            ending, excuse = "fault", None
            tally.faults.append(f"Problem {len(seen)}, {runs}:\n{traceback.format_exc()}")
        tally.endings[ending] += 1
        if excuse:
            tally.exempt[ending] += 1
            tally.exemptions[excuse] += 1
        if FOLDER and ending not in CERTIFIED and not (excuse and ending == "stationary"):
            (FOLDER / f"{kind}-{len(seen)}-{ending.replace(' ', '-')}.pickle").write_bytes(pickled)

    while len(seen) < count:
        seed(rng.getrandbits(64))(sweep)()
    tally.seconds = time.process_time() - began
    if FOLDER:
        tally.save(FOLDER)
    assert not tally.faults, "\n".join(tally.faults)
