"""What the sweep counts, and its report. `python -m tests.support.tally FOLDER` joins shards."""

import json
import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

CERTIFIED = ("optimal", "infeasible", "unbounded")


@dataclass
class Tally:
    """One kind of problem. `endings` counts "auto"'s runs, and `exempt` repeats some of them."""

    kind: str
    seed: int
    endings: Counter = field(default_factory=Counter)
    exempt: Counter = field(default_factory=Counter)
    exemptions: Counter = field(default_factory=Counter)
    runs: Counter = field(default_factory=Counter)
    verdicts: Counter = field(default_factory=Counter)  # of the rigorous check, on every run
    faults: list = field(default_factory=list)
    seconds: float = 0.0

    def save(self, folder):
        (folder / f"{self.kind}.json").write_text(json.dumps(vars(self)))

    @classmethod
    def load(cls, path):
        fields = json.loads(path.read_text())
        return cls(**{k: Counter(v) if isinstance(v, dict) else v for k, v in fields.items()})


def report(tallies):
    def total(name):
        return sum((getattr(each, name) for each in tallies), Counter())

    def row(kind, endings, exempt):
        rest = Counter({k: n for k, n in endings.items() if k not in CERTIFIED})
        shares = f"{_share(endings):>9} {_share(endings - exempt):>12}"
        return f"{kind:<19}{endings.total():>8} {shares}  {_listed(rest)}".rstrip()

    return [
        f"{'kind':<19}problems certified of the rest*  not certified",
        *(row(each.kind, each.endings, each.exempt) for each in tallies),
        row("all", total("endings"), total("exempt")),
        f"* without problems that no solver could certify: {_listed(total('exemptions')) or 0}",
        f"runs: {_listed(total('runs'))}",
        f"rigorous check of 'optimal' and 'infeasible': {_listed(total('verdicts')) or 0}",
        f"false claims, crashes and hangs: {sum(len(each.faults) for each in tallies)}",
        f"seed: {', '.join(sorted({str(each.seed) for each in tallies}))}; "
        f"CPU seconds: {sum(each.seconds for each in tallies):.0f}",
    ]


def _share(endings):
    return f"{sum(endings[each] for each in CERTIFIED) / endings.total():.2%}" if endings else "-"


def _listed(counts):
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).glob("*.json"))
    print(*report([Tally.load(path) for path in paths]), sep="\n")
