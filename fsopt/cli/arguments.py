"""The command's flags. Those of a model come from its builder's signature."""

import argparse
import inspect
import json
import math
from typing import Any

from fsopt import __version__
from fsopt.cli.codes import Exit
from fsopt.cli.models import DOMAIN_FORMS, MODELS, Model
from fsopt.io.tables.records import POLICIES
from fsopt.solving.solve import solve
from fsopt.solving.table import METHODS

FILE_FLAGS = ("format", "delimiter", "decimal", "encoding")
SOLVE_FLAGS: dict[str, tuple[type, str]] = {
    "tol": (float, "the gap at which to stop (default: one that scales with the problem's units)"),
    "rtol": (float, "further gap allowed, as a share of the objective"),
    "max_passes": (float, "stop after so many reads of the data"),
    "time_limit": (float, "stop after so many seconds"),
    "seed": (int, "seed of the stochastic methods"),
    "threads": (int, "threads to use"),
}
PARAMETER_HELP = {
    "level": "cap on the mean loss of the negatives",
    "radius": "cap on the norm of the coefficients",
    "loss": "hinge, smoothed_hinge, squared_hinge or logistic",
    "intercept": "fit an intercept",
    "l1": "weight of |x|_1",
    "l2": "weight of |x|^2 / 2",
    "penalty": "price of moving the rows' weights away from uniform",
    "domain": DOMAIN_FORMS,
    "risk_aversion": "weight of the variance",
    "entropy": "weight of the entropy term",
    "cap": "cap on each example's weight",
}


def build_parser() -> argparse.ArgumentParser:
    codes = ", ".join(f"{code.value} {code.name.lower().replace('_', ' ')}" for code in Exit)
    parser = argparse.ArgumentParser(
        prog="fsopt",
        description="Fit linear models to a CSV or LIBSVM file, with a proof of each answer.",
        epilog=f"Exit codes: {codes}.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fsopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = _add_command(commands, "fit", "solve a model on a file")
    models = fit.add_subparsers(dest="model", metavar="MODEL", required=True)
    for name, model in MODELS.items():
        _add_fit(_add_command(models, name, model.purpose), name, model)
    predict = _add_command(commands, "predict", "label and score a file's rows, as CSV")
    verify = _add_command(commands, "verify", "recheck a saved result against its training file")
    for command in predict, verify:
        command.add_argument("saved", metavar="MODEL.npz", help="what `fsopt fit -o` wrote")
        _add_file(command)
    verify.add_argument(
        "--rigorous", action="store_true", help="prove the bounds in exact and ball arithmetic"
    )
    predict.add_argument("--missing", choices=POLICIES, help="default: as in training")
    predict.add_argument("-o", "--output", metavar="FILE", help="write the CSV to this file")
    return parser


def file_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given about how the file is written."""
    return {name: value for name in FILE_FLAGS if (value := getattr(arguments, name)) is not None}


def _add_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    description = f"{purpose[0].upper()}{purpose[1:]}."
    return commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV or LIBSVM; - is standard input")
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")
    add = parser.add_argument_group("how the file is written (detected unless given)").add_argument
    add("--format", choices=("csv", "tsv", "libsvm"))
    add("--delimiter", metavar="CHARACTER", help="what separates cells")
    add("--decimal", metavar="CHARACTER", help="the decimal mark")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252")


def _add_fit(parser: argparse.ArgumentParser, name: str, model: Model) -> None:
    _add_parameters(parser.add_argument_group("model"), name, model)
    _add_columns(parser.add_argument_group("columns"), name, model)
    _add_file(parser)
    parser.add_argument("-o", "--output", metavar="MODEL.npz", help="save the result")
    parser.add_argument("--plot", metavar="PICTURE", help="draw the bounds, as .png, .svg or .pdf")
    add = parser.add_argument_group("solving").add_argument
    methods = ["auto", *METHODS]
    add("--method", default="auto", choices=methods, metavar="NAME", help=", ".join(methods))
    defaults = inspect.signature(solve).parameters
    for flag, (kind, text) in SOLVE_FLAGS.items():
        default = defaults[flag].default
        add(_flag(flag), type=kind, default=default, metavar="N", help=_help(text, default))
    add(
        "--warm-start", metavar="MODEL.npz", help="start from a saved result with the same features"
    )
    add("--option", **_repeated("NAME=VALUE", "an option of the method"), type=_option)
    add("--quiet", action="store_true", help="show no progress bar")


def _add_parameters(group: Any, model_name: str, model: Model) -> None:
    for name, parameter in model.parameters.items():
        required = parameter.default is parameter.empty
        default = None if required else parameter.default
        options: dict[str, Any] = {"help": _help(PARAMETER_HELP[name], default)}
        if name == "intercept":
            options["action"] = argparse.BooleanOptionalAction
        elif (model_name, name) == ("group-risk", "level"):
            text = "cap on every group's mean loss, or GROUP=NUMBER once for each group"
            options = {"action": "append", "help": text}
        elif name not in ("loss", "domain"):
            options |= {"type": number, "metavar": "N"}
        group.add_argument(_flag(name), required=required, default=default, **options)


def _add_columns(group: Any, name: str, model: Model) -> None:
    add = group.add_argument
    group.set_defaults(target=None, positive=None, groups=None)
    if model.task != "none":
        add("--target", metavar="COLUMN", help="the column to predict")
    if model.task == "binary":
        add("--positive", metavar="LABEL", help="the class to detect (default: the greater label)")
    if model.task in ("binary", "multiclass"):
        needed = name == "group-risk"
        text = "the column of each row's group" + ("" if needed else ", for the report alone")
        add("--groups", metavar="COLUMN", required=needed, help=text)
    add("--ignore", **_repeated("COLUMN", "a column that is not a feature"))
    add("--categorical", **_repeated("COLUMN", "a column to one-hot encode, whatever it holds"))
    add("--missing", choices=POLICIES, default="error", help="what to do about a missing number")


def _repeated(metavar: str, text: str) -> dict[str, Any]:
    return {"action": "append", "default": [], "metavar": metavar, "help": f"{text}; repeatable"}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _help(text: str, default: Any) -> str:
    return text if default is None else f"{text} (default: {default})"


def number(text: str) -> float:
    """A finite number. argparse puts this function's name in its message."""
    if not math.isfinite(value := float(text)):
        raise argparse.ArgumentTypeError(f"give a finite number, not {text}")
    return value


def _option(text: str) -> tuple[str, Any]:
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"give NAME=VALUE, not {text!r}")
    name = name.replace("-", "_")
    if name in inspect.signature(solve).parameters:
        raise argparse.ArgumentTypeError(f"{name} is not an option of a method; see --help")
    try:
        return name, json.loads(value.lower())
    except (ValueError, RecursionError):
        return name, value
