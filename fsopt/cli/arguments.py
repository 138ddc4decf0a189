"""The command's flags. Those of a model come from its builder's signature."""

import argparse
import inspect
import json
import math
from typing import Any

from fsopt import __version__
from fsopt.cli.codes import Exit
from fsopt.cli.estimated import CONSTRAINTS, ESTIMATED, REGRESSION_LOSSES
from fsopt.cli.models import DOMAIN_FORMS, MODELS, Model
from fsopt.io.tables.records import FORMATS, POLICIES
from fsopt.solving.solve import solve
from fsopt.solving.table import METHODS

FILE_FLAGS = ("format", "sheet", "delimiter", "decimal", "encoding")
SOLVE_FLAGS: dict[str, tuple[type, str]] = {
    "tol": (float, "the gap at which to stop (default: one that scales with the problem's units)"),
    "rtol": (float, "further gap allowed, as a share of the objective"),
    "max_passes": (float, "stop after so many reads of the data"),
    "time_limit": (float, "stop after so many seconds"),
    "seed": (int, "seed of the stochastic methods and of held-out rows"),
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
        description="Fit linear models to a table or a LIBSVM file, with a proof of each answer.",
        epilog=f"Exit codes: {codes}.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fsopt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit = _add_command(commands, "fit", "solve a model on a file")
    models = fit.add_subparsers(dest="model", metavar="MODEL", required=True)
    for name in dict.fromkeys([*ESTIMATED, *MODELS]):
        model: Any = MODELS.get(name) or ESTIMATED[name]
        _add_fit(_add_command(models, name, model.purpose), name, model.task)
    predict = _add_command(commands, "predict", "label and score a file's rows, as CSV")
    verify = _add_command(commands, "verify", "recheck a saved result against its training file")
    for command in predict, verify:
        command.add_argument("saved", metavar="MODEL.npz", help="what `fsopt fit -o` wrote")
        _add_file(command)
    verify.add_argument(
        "--rigorous", action="store_true", help="prove the bounds in exact and ball arithmetic"
    )
    predict.add_argument("--missing", choices=POLICIES, help="default: as in training")
    predict.add_argument("--keep", **_repeated("COLUMN", "a column to copy into the output"))
    predict.add_argument("-o", "--output", metavar="FILE", help="write the CSV to this file")
    return parser


def file_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given about how the file is written."""
    return {name: value for name in FILE_FLAGS if (value := getattr(arguments, name)) is not None}


def _add_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    description = f"{purpose[0].upper()}{purpose[1:]}."
    return commands.add_parser(name, help=purpose, description=description, allow_abbrev=False)


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, .xlsx, Parquet or LIBSVM; - is standard input"
    )
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")
    add = parser.add_argument_group("how the file is written (detected unless given)").add_argument
    add("--format", choices=FORMATS)
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--delimiter", metavar="CHARACTER", help="what separates cells")
    add("--decimal", metavar="CHARACTER", help="the decimal mark")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252")


def _add_fit(parser: argparse.ArgumentParser, name: str, task: str) -> None:
    group = parser.add_argument_group("model")
    _add_estimators_flags(group.add_argument, name)
    if name in MODELS:
        _add_parameters(group, name, MODELS[name])
    _add_columns(parser.add_argument_group("columns"), name, task)
    parser.set_defaults(holdout=None, test=None)
    if task != "none":
        add = (
            parser.add_argument_group("rates on unseen rows")
            .add_mutually_exclusive_group()
            .add_argument
        )
        add(
            "--holdout",
            type=share,
            metavar="SHARE",
            help="keep this share of the rows from the fit",
        )
        add("--test", metavar="FILE", help="a file of other rows")
    _add_file(parser)
    parser.add_argument("-o", "--output", metavar="MODEL.npz", help="save the result")
    parser.add_argument(
        "--plot", metavar="PICTURE", help="draw the model and the solve, as .png, .svg or .pdf"
    )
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


def _add_estimators_flags(add: Any, name: str) -> None:
    if name == "neyman-pearson":
        add(
            "--alpha", type=share, metavar="SHARE", help="cap on the false-alarm rate, such as 0.05"
        )
    if name == "fair":
        text = "cap on the gap between two groups' rates (default: 0.02)"
        add("--bound", type=share, default=0.02, metavar="SHARE", help=text)
        text = f"the rates to compare (default: {CONSTRAINTS[0]})"
        add(
            "--constraint", type=_hyphenated, choices=CONSTRAINTS, default=CONSTRAINTS[0], help=text
        )
        add("--class-weight", choices=["balanced"], help="make both classes' errors count alike")
        add("--l2", type=number, metavar="N", help=PARAMETER_HELP["l2"])
    if name in ("neyman-pearson", "fair"):
        text = "the chance that the cap fails on the population; 0.1 gives 90%% confidence"
        add("--delta", type=share, metavar="SHARE", help=text)
    if name == "regression":
        add("--loss", choices=REGRESSION_LOSSES, help="default: squared")
        add("--quantile", type=share, metavar="SHARE", help="the quantile to fit, such as 0.9")
        add("--huber-delta", type=number, metavar="N", help="where Huber's loss turns linear")
        for penalty in "l1", "l2":
            add(_flag(penalty), type=number, metavar="N", help=PARAMETER_HELP[penalty])
        add("--domain", help=DOMAIN_FORMS)
        add("--intercept", action=argparse.BooleanOptionalAction, help="default: fit one")
    if name in ESTIMATED:
        text = "curve each numeric column's effect, or one column's, in so many pieces"
        add("--knots", **_repeated("[COLUMN=]PIECES", text) | {"default": None})
        text = "make a column's effect increasing or decreasing"
        add("--monotone", **_repeated("COLUMN=DIRECTION", text) | {"default": None})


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
        if model_name == "neyman-pearson" and name in ("level", "radius", "intercept"):
            text = (
                "fit an intercept (default: with --alpha)"
                if name == "intercept"
                else f"{options['help']}; needed without --alpha"
            )
            required, default, options["help"] = False, None, text
        group.add_argument(_flag(name), required=required, default=default, **options)


def _add_columns(group: Any, name: str, task: str) -> None:
    add = group.add_argument
    group.set_defaults(target=None, positive=None, groups=None, weights=None)
    if task != "none":
        add("--target", metavar="COLUMN", help="the column to predict")
    if task == "binary":
        add("--positive", metavar="LABEL", help="the class to detect (default: the greater label)")
    if task in ("binary", "multiclass"):
        needed = name in ("group-risk", "fair")
        text = "the column of each row's group" + ("" if needed else ", for the report alone")
        add("--groups", metavar="COLUMN", required=needed, help=text)
    if name not in MODELS or MODELS[name].takes_weights:
        add("--weights", metavar="COLUMN", help="the column of each row's weight")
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


def share(text: str) -> float:
    """A number between 0 and 1, which may be written as a percentage."""
    value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 < value < 1:
        raise argparse.ArgumentTypeError(f"give a share between 0 and 1, such as 0.05, not {text}")
    return value


def _hyphenated(text: str) -> str:
    return text.replace("_", "-").replace("equalised", "equalized")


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
