"""The models whose data are one table, and their parameters as plain values."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from fsopt import models
from fsopt.io.tables import Dataset
from fsopt.io.tables.spelling import key
from fsopt.io.tables.wording import listing, show
from fsopt.problems.base import Problem
from fsopt.terms.domains import Box, Domain, ElasticNetBall, L1Ball, L2Ball, Simplex


class Model(NamedTuple):
    builder: Callable[..., Problem]
    task: str
    purpose: str

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return {
            name: parameter
            for name, parameter in inspect.signature(self.builder).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY and name not in ("weights", "constraints")
        }

    @property
    def takes_weights(self) -> bool:
        return "weights" in inspect.signature(self.builder).parameters

    def build(self, data: Dataset, parameters: Mapping[str, Any]) -> Problem:
        tables = [data.X] if self.task == "none" else [data.X, data.y]
        if self.builder is models.group_risk:
            if data.groups is None:
                raise ValueError("group-risk needs each row's group; give --groups COLUMN.")
            tables.append(data.groups)
            if isinstance(levels := parameters.get("level"), dict):
                parameters = {**parameters, "level": _levels_by_group(levels, data.groups)}
        if parameters.get("domain") is not None:
            parameters = {**parameters, "domain": parse_domain(parameters["domain"])}
        if data.weights is not None:
            parameters = {**parameters, "weights": data.weights}
        return self.builder(*tables, **parameters)


MODELS = {
    "neyman-pearson": Model(models.neyman_pearson, "binary", "classify, capping false alarms"),
    "group-risk": Model(models.group_risk, "binary", "classify, capping each group's loss"),
    "svm": Model(models.svm, "binary", "classify, with l2 and l1 penalties"),
    "elastic-net": Model(models.elastic_net, "regression", "regress, with l1 and l2 penalties"),
    "f1-svm": Model(models.f1_svm, "binary", "classify for the F1 score"),
    "dro": Model(models.dro, "binary", "classify under the worst reweighting of the rows"),
    "auc": Model(models.auc, "binary", "rank positives above negatives"),
    "multiclass-svm": Model(models.multiclass_svm, "multiclass", "classify into several classes"),
    "mean-variance": Model(models.mean_variance, "none", "choose a portfolio from returns"),
    "lpboost": Model(models.lpboost, "none", "boost, from a table of hypotheses by examples"),
}

DOMAINS: dict[str, Callable[..., Domain]] = {
    "l2-ball": L2Ball,
    "l1-ball": L1Ball,
    "box": Box,
    "simplex": Simplex,
    "elastic-net-ball": ElasticNetBall,
}
DOMAIN_FORMS = (
    "l2-ball:RADIUS, l1-ball:RADIUS, box:LOWER,UPPER, simplex, simplex:CAP or "
    "elastic-net-ball:GAMMA,RADIUS"
)


def parse_domain(text: str) -> Domain:
    name, _, listed = str(text).partition(":")
    try:
        numbers = [float(number) for number in listed.split(",")] if listed else []
        inspect.signature(DOMAINS[name]).bind(*numbers)
    except (KeyError, ValueError, TypeError):
        raise ValueError(f"--domain is {text!r}; give {DOMAIN_FORMS}.") from None
    return DOMAINS[name](*numbers)


def parse_levels(given: list[str]) -> float | dict[str, float]:
    """One number for every group, or GROUP=NUMBER for each."""
    pairs = [text.rpartition("=") for text in given]
    try:
        if len(given) == 1 and "=" not in given[0]:
            return float(given[0])
        levels = {group: float(number) for group, sign, number in pairs if sign}
    except ValueError:
        levels = {}
    if len(set(map(key, levels))) != len(given):
        raise ValueError("Give --level NUMBER once, or --level GROUP=NUMBER once for each group.")
    return levels


def _levels_by_group(levels: Mapping[str, float], groups: Iterable[str]) -> dict[str, float]:
    """Under the file's spelling of each group, which may differ in case and spaces."""
    names = {key(name): name for name in sorted(set(groups))}
    if unknown := [name for name in levels if key(name) not in names]:
        raise ValueError(
            f"--level names {show(unknown[0])}, which is not among the groups "
            f"{listing(names.values())}; correct it."
        )
    matched = {names[key(name)]: level for name, level in levels.items()}
    if missing := [name for name in names.values() if name not in matched]:
        raise ValueError(f"No --level names {listing(missing)}; give one for each group.")
    return matched
