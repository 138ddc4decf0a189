"""When "auto" leaves a first-order method on a user's own functions for Newton's."""

from contextlib import closing

from fsopt.data.stack import Meter
from fsopt.methods.base import Run, Settings, Stall

# With more variables, Newton's calls of the prox can outweigh the passes that it saves.
MOST_VARIABLES = 64
# A well-scaled problem needs fewer, and then never changes method.
LEAST_PASSES = 150


def until_newton_pays(run: Run, meter: Meter, settings: Settings) -> Run:
    """`run`, which under "auto" ends once it has proved slow."""
    n_variables = len(settings.start)
    if not settings.may_hand_over or n_variables > MOST_VARIABLES:
        return (yield from run)
    with closing(run):
        while meter.passes <= LEAST_PASSES + 3 * n_variables:
            try:
                yield next(run)
            except StopIteration as end:
                return end.value
    return Stall("First-order steps are slow here.", successor="newton", resumes=True)
