"""Moves a dual point until it meets its equations exactly. Nothing here needs to be trusted.

Where x_j has no ridge and no limit on one side, the bound is finite only if the column sum u_j is
within its l1 penalty on that side. Round-off leaves u_j slightly outside. A least-squares step
spreads the correction over the variables that have room, and an exact solve on a few of them
removes the rest. Dependent columns need no proof of their own: their sums come out exactly right.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from flint import arb_mat, ctx, fmpq, fmpq_mat, nmod_mat

from fsopt.rigorous.bounds import column_sums
from fsopt.rigorous.exact import ONE, PRECISION, ZERO, Interval, clip, rational, total
from fsopt.rigorous.losses import LINEAR
from fsopt.rigorous.program import Dual, Program

MOST_EQUATIONS, MOST_ENTRIES, MOST_ROUNDS = 600, 20_000_000, 30
# Ranks are found modulo this prime. An unlucky one only makes a repair fail.
PRIME = 2**61 - 1
# A variable with less room than this share of its size is put at its end.
NO_ROOM = fmpq(1, 2**80)

# Its kind ("pull", "mass", "row" or "weight"), its term, and its place.
Key = tuple[str, int, int]


class TooManyEquations(ValueError):
    pass


class Variable(NamedTuple):
    key: Key
    value: fmpq
    limits: Interval
    size: fmpq  # of others of its kind

    def distances(self) -> list[tuple[fmpq, fmpq]]:
        """To each finite end, with that end."""
        return [(abs(end - self.value), end) for end in self.limits if end is not None]


def repairs(program: Program, dual: Dual) -> Iterator[Dual]:
    """Dual points near `dual` that meet the equations, the likeliest to be best first."""
    allowed: dict[int, Interval] = {}
    for j, (lower, upper) in enumerate(program.box):
        if not dual.weights[0] * program.l2[j] and (lower is None or upper is None):
            l1 = dual.weights[0] * program.l1[j]
            allowed[j] = -l1 if upper is None else None, l1 if lower is None else None
    # Shrinking every slope brings a sum within a positive l1, and keeps the zeros and the signs.
    unpenalised = {j: limits for j, limits in allowed.items() if not any(limits)}
    if len(unpenalised) < len(allowed) and (met := _meet(program, dual, unpenalised, ZERO)):
        u = column_sums(program, met)
        shares = [clip(u[j], limits) / u[j] for j, limits in allowed.items() if u[j]]
        yield _shrunk(program, met, min(shares, default=ONE))
    # Slopes at the ends of their intervals gain room by shrinking, or else may move inward only.
    slight, small = fmpq(1, 2**44), fmpq(1, 2**32)
    for shrinkage, least_room in (ZERO, ZERO), (slight, ZERO), (ZERO, small), (small, ZERO):
        if met := _meet(program, _shrunk(program, dual, 1 - shrinkage), allowed, least_room):
            yield met
            if met.pulls == dual.pulls:
                break
    # Round-off in a huge column's sum costs the radius times that, and a sum of zero costs nothing.
    if vanishing := _vanishing(program, dual) - allowed.keys():
        for least_room in ZERO, small:
            if met := _meet(
                program, dual, allowed | dict.fromkeys(vanishing, (ZERO, ZERO)), least_room
            ):
                yield met


def _vanishing(program: Program, dual: Dual) -> set[int]:
    """The columns whose sums are all but zero beside their terms."""
    sizes: Any = sum(
        abs(term.rows.entries).T @ [abs(float(pull)) for pull in pulls]
        for term, pulls in zip(program.terms, dual.pulls, strict=True)
    )
    sums = zip(column_sums(program, dual), sizes, strict=True)
    return {j for j, (u, size) in enumerate(sums) if 0 < abs(float(u)) <= 1e-13 * size}


def _shrunk(program: Program, dual: Dual, share: fmpq) -> Dual:
    pulls = [
        each if term.loss is LINEAR else [share * pull for pull in each]
        for term, each in zip(program.terms, dual.pulls, strict=True)
    ]
    return dual._replace(pulls=pulls, row_multipliers=[share * m for m in dual.row_multipliers])


def _meet(
    program: Program, dual: Dual, allowed: dict[int, Interval], least_room: fmpq
) -> Dual | None:
    """A sum that leaves its interval is held at that end, and so is a variable that nears one."""
    goals: dict[int, fmpq] = {}
    held: set[Key] = set()
    moved: Dual | None = dual
    for _ in range(MOST_ROUNDS):
        if moved is not None:
            u = column_sums(program, moved) if allowed else []
            missed = {
                j: end for j, limits in allowed.items() if (end := clip(u[j], limits)) != u[j]
            }
            if not missed:
                return moved
            if missed.keys() <= goals.keys():
                return None
            goals |= missed | {j: ZERO for j, limits in allowed.items() if limits == (ZERO, ZERO)}
        variables, rooms, to_ends = [], [], {}
        for each in _variables(program, dual):
            room, end = min(each.distances(), default=(each.size, ZERO))
            if each.key in held:
                continue
            if (given := max(min(room, each.size), least_room * each.size)) > NO_ROOM * each.size:
                variables.append(each)
                rooms.append(given)
            elif room:
                to_ends[each.key] = end - each.value
        dual = _moved(program, dual, to_ends)
        system = _System(program, dual, goals, variables, rooms)
        to_ends = {
            each.key: end - each.value
            for each, change in zip(system.variables, system.spread(), strict=True)
            for side, end in zip((-1, 1), each.limits, strict=True)
            if end is not None and 2 * side * change > side * (end - each.value)
        }
        held |= to_ends.keys()
        dual = _moved(program, dual, to_ends)
        moved = None if to_ends else _moved(program, dual, system.solve())
    return None


def _variables(program: Program, dual: Dual) -> Iterator[Variable]:
    """A linear loss has one slope, so its rows' masses and the caps' weights move instead."""
    for place, term in enumerate(program.terms):
        masses, pulls = dual.masses[place], dual.pulls[place]
        whole = dual.weights[term.function] * term.factor
        if term.loss is not LINEAR:
            steepest = max((abs(p / m) for p, m in zip(pulls, masses, strict=True) if m), default=0)
            for row, mass in enumerate(masses):
                if mass:
                    slopes = term.loss.slopes(term.targets[row])
                    lower, upper = (None if end is None else mass * end for end in slopes)
                    size = mass * (steepest or 1)
                    yield Variable(("pull", place, row), pulls[row], (lower, upper), size)
        elif whole and (term.tail is not None or term.penalty is not None):
            for row, limits in enumerate(term.masses_allowed(whole)):
                yield Variable(("mass", place, row), masses[row], limits, whole * term.shares[row])
    has_linear = any(term.loss is LINEAR for term in program.terms)
    for function, weight in enumerate(dual.weights):
        if has_linear and function and weight:
            yield Variable(("weight", 0, function), weight, (ZERO, None), weight)
    size = max(map(abs, dual.row_multipliers), default=ZERO) or ONE
    for row, (lower, upper) in enumerate(program.row_limits):
        m = dual.row_multipliers[row]
        signs = ZERO if lower is None else None, ZERO if upper is None else None
        if m and lower != upper:
            signs = (ZERO, None) if m > 0 else (None, ZERO)
        yield Variable(("row", 0, row), m, signs, size)


def _moved(program: Program, dual: Dual, changes: dict[Key, fmpq]) -> Dual:
    weights, multipliers = list(dual.weights), list(dual.row_multipliers)
    masses, pulls = list(map(list, dual.masses)), list(map(list, dual.pulls))
    for place, term in enumerate(program.terms):
        if change := changes.get(("weight", 0, term.function)):
            weights[term.function] = dual.weights[term.function] + change
            growth = weights[term.function] / dual.weights[term.function]
            masses[place] = [growth * each for each in masses[place]]
            pulls[place] = [growth * each for each in pulls[place]]
    for (kind, place, row), change in changes.items():
        if kind == "row":
            multipliers[row] += change
        elif kind == "pull":
            pulls[place][row] += change
        elif kind == "mass":
            masses[place][row] += change
            pulls[place][row] += change * program.terms[place].targets[row]
    return Dual(weights, masses, pulls, multipliers)


class _System:
    """effects' z = misses. Variable i changes by units[i] z[i], and its room is near units[i]^2."""

    def __init__(
        self,
        program: Program,
        dual: Dual,
        goals: dict[int, fmpq],
        variables: list[Variable],
        rooms: list[fmpq],
    ) -> None:
        # The masses of a term keep their sum, which takes one more equation, numbered below 0.
        sums = {-1 - each.key[1] for each in variables if each.key[0] == "mass"}
        places = {j: place for place, j in enumerate([*goals, *sums])}
        if len(places) > MOST_EQUATIONS or len(places) * len(variables) > MOST_ENTRIES:
            raise TooManyEquations(
                f"The rigorous check would have to solve {len(places):,} equations on "
                f"{len(variables):,} rows exactly, one for each coefficient that has no penalty "
                "and no bound; give l2 > 0 or a bounded domain, or verify without it."
            )
        bits = [(room.p.bit_length() - room.q.bit_length()) // 2 for room in rooms]
        order = sorted(range(len(bits)), key=lambda i: -bits[i])
        self.variables = [variables[i] for i in order]
        self.units = [fmpq(2) ** bits[i] for i in order]
        effects, u = fmpq_mat(len(order), len(places)), column_sums(program, dual)
        for i, (each, unit) in enumerate(zip(self.variables, self.units, strict=True)):
            for j, entry in _effect(program, dual, each.key, places):
                effects[i, places[j]] = unit * entry
        self.effects, self.misses = effects, [goals[j] - u[j] for j in goals]
        for place in (-1 - each for each in sums):  # masses that went to their ends upset the sum
            term, held = program.terms[place], total(dual.masses[place])
            self.misses.append(dual.weights[term.function] * term.factor - held)
        self.transposed = effects.transpose()
        self.gram = self.transposed * effects
        self.independent = _pivots(self.gram)
        self.z = fmpq_mat(len(order), 1)

    @ctx.workprec(PRECISION)
    def spread(self) -> list[fmpq]:
        """The changes for the shortest z, which meets the equations to many digits."""
        if kept := self.independent:
            gram = arb_mat(_part(self.gram, kept, kept))
            misses = arb_mat([[self.misses[j]] for j in kept])
            solution = gram.solve(misses, nonstop=True, algorithm="approx")
            multipliers = fmpq_mat(len(self.misses), 1)
            for j, each in zip(kept, solution.entries(), strict=True):
                multipliers[j, 0] = each.mid().fmpq() if each.is_finite() else ZERO
            self.z = self.effects * multipliers
        return [unit * z for unit, z in zip(self.units, self.z.entries(), strict=True)]

    def solve(self) -> dict[Key, fmpq]:
        """The changes that meet the equations exactly, by the roomiest independent variables."""
        z, kept, basis = self.z.entries(), self.independent, _pivots(self.transposed)
        if kept and len(basis) == len(kept):
            reached = (self.transposed * self.z).entries()
            rest, scale = fmpq_mat([[self.misses[j] - reached[j]] for j in kept]).numer_denom()
            last = _part(self.transposed, kept, basis).solve(fmpq_mat(rest))
            for i, each in zip(basis, last.entries(), strict=True):
                z[i] += each / scale
        return {v.key: unit * z for v, unit, z in zip(self.variables, self.units, z, strict=True)}


def _effect(program: Program, dual: Dual, key: Key, wanted: Any) -> list[tuple[int, fmpq]]:
    """How much each wanted equation's left side grows with one variable."""
    kind, place, row = key
    if kind == "weight":
        pulls = [
            each if term.function == row else [ZERO] * len(each)
            for term, each in zip(program.terms, dual.pulls, strict=True)
        ]
        alone = dual._replace(pulls=pulls, row_multipliers=[ZERO] * len(program.row_limits))
        u = column_sums(program, alone)
        return [(j, u[j] / dual.weights[row]) for j in wanted if j >= 0]
    rows = (program.rows if kind == "row" else program.terms[place].rows).entries
    span = slice(rows.indptr[row], rows.indptr[row + 1])
    stored = zip(rows.indices[span].tolist(), rows.data[span].tolist(), strict=True)
    effect = [(j, rational(entry)) for j, entry in stored if j in wanted]
    if kind == "mass":
        y = program.terms[place].targets[row]
        return [(-1 - place, ONE), *((j, y * entry) for j, entry in effect)]
    return effect


def _pivots(matrix: fmpq_mat) -> list[int]:
    """The first columns that span all the others."""
    reduced, rank = nmod_mat(matrix.numer_denom()[0], PRIME).rref()
    pivots: list[int] = []
    for column in range(matrix.ncols()):
        if len(pivots) < rank and reduced[len(pivots), column]:
            pivots.append(column)
    return pivots


def _part(matrix: fmpq_mat, rows: list[int], columns: list[int]) -> fmpq_mat:
    return fmpq_mat([[matrix[i, j] for j in columns] for i in rows])
