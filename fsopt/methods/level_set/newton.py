"""The Newton oracle: at each level, one step of the engine on the risks' model."""

from dataclasses import replace

from fsopt.data.checks import Vector
from fsopt.methods.base import Settings
from fsopt.methods.level_set.oracle import Candidate, Findings, OracleRun
from fsopt.methods.newton.engine import Engine, within_range
from fsopt.methods.newton.polishing import Schedule
from fsopt.methods.newton.risk_model import RiskModel
from fsopt.methods.newton.roots import can_take_roots, with_roots
from fsopt.methods.newton.sampled_start import start_engine
from fsopt.problems.risks.judge import RiskJudge


class NewtonRun(OracleRun):
    has_good_estimates = True

    def __init__(self, judge: RiskJudge, settings: Settings, start: Candidate) -> None:
        super().__init__(judge, settings, start)
        self.engine, self.model, self.first_estimate = start_engine(judge, settings, start)
        self.polishing = Schedule(judge.stack)

    def restart(self, start: Candidate) -> None:
        """Smoothing that suits one place can be far too fine for the way to the next."""
        cold, old = replace(self.model.settings, warm=False, multipliers=None), self.model
        self.model = RiskModel(self.judge, cold, start)
        self.model.hessians, self.model.n_steps = old.hessians, old.n_steps
        if can_take_roots(self.judge.stack):
            with_roots(self.model)
        self.engine = Engine(self.model)

    def improve(self, levels: Vector) -> Findings:
        self.model.levels = levels
        return within_range(self._step) or Findings((), (), stalled=True)

    def _step(self) -> Findings:
        model, step = self.model, self.engine.step()
        candidates, duals = model.candidates(step), model.dual_estimates(step)
        gap = model.settings.allowed_gap(model.objective) / 10
        slight = gap * float(model.risk_weights[0])
        lags = step.error + step.line.decrement < slight < duals[-1].round_off
        if self.polishing.is_due(lags) or step.stalled:
            duals += model.polished_duals(candidates[-1].point, gap)
        return Findings(tuple(candidates), tuple(duals), model.estimate(step), step.stalled)
