"""The method "coordinate": its choice of side, and when it gives way to Newton's."""

from contextlib import closing

from fsopt.methods.base import Method, Run, Settings, Stall
from fsopt.methods.coordinate.costs import allowed_passes, refusal, works_on_primal
from fsopt.methods.coordinate.dual import ascend
from fsopt.methods.coordinate.primal import descend
from fsopt.methods.coordinate.proximal import approach
from fsopt.methods.coordinate.watch import Patience
from fsopt.problems.regularized import RegularizedProblem
from fsopt.problems.regularized.judge import RegularizedJudge


class RegularizedCoordinate(Method):
    """Primal coordinate descent for a smooth loss with l1 > 0, else dual coordinate ascent."""

    takes = (RegularizedProblem,)

    def run(self, judge: RegularizedJudge, settings: Settings) -> Run:
        program = judge.program
        if reason := refusal(program):
            raise ValueError(f"Method 'coordinate' {reason}; use method='newton'.")
        side = descend if works_on_primal(program) else ascend if program.l2 else approach
        # Without a ridge, the bound is poor until the last steps, and forecasts nothing.
        patience = Patience(judge.meter, settings, allowed_passes(program), side is ascend)
        with closing(side(judge, settings)) as rounds:
            for progress in rounds:
                yield progress
                if patience.is_spent(progress):
                    return Stall("Coordinate steps gain too little.", "newton", resumes=True)
        return Stall(successor="newton", resumes=True)
