"""`fsopt verify`."""

from argparse import Namespace

from fsopt.cli import report, terminal
from fsopt.cli.arguments import file_options
from fsopt.cli.codes import Exit
from fsopt.cli.estimated import restated
from fsopt.cli.files import source
from fsopt.cli.fitted import Fitted
from fsopt.cli.models import MODELS
from fsopt.cli.rates import measure, promise
from fsopt.cli.splitting import split
from fsopt.io.tables import Dataset, read_new
from fsopt.problems.base import CertificateError, Problem
from fsopt.solving.result import Status
from fsopt.solving.verify import confirms_status
from fsopt.solving.verify import verify as verify_result


def verify(arguments: Namespace) -> int:
    fitted = Fitted.load(arguments.saved)
    options = fitted.file_options | file_options(arguments)
    data = read_new(source(arguments.file), fitted.columns, require_target=True, **options)
    data, result = (
        data if fitted.holdout is None else split(data, *fitted.holdout)[0],
        fitted.result,
    )
    # "Optimal" means little without the problem and the tolerance that the file itself states.
    claim = {
        "model": fitted.model,
        "parameters": fitted.parameters,
        "status": result.status,
        "tol": result.tol,
        "rtol": result.rtol,
    }
    if arguments.rigorous:
        claim["rigorous"] = True
    try:
        proved = verify_result(_problem(fitted, data), result, rigorous=arguments.rigorous)
        kept = promise(fitted, measure(fitted, data)) if fitted.estimate else ""
    except CertificateError as error:
        if arguments.json:
            report.show_json({"verified": False, **claim, "message": str(error)})
        reason = " ".join(str(error).split())
        terminal.tell(f"not verified: {reason} Is {arguments.file} the file it was fitted on?")
        return Exit.FAILED_VERIFICATION
    found = proved._asdict()
    is_claimed = result.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
    if arguments.rigorous and is_claimed and not confirms_status(proved, result):
        numbers = ", ".join(f"{name.replace('_', ' ')} {value!r}" for name, value in found.items())
        message = f"The rigorous check does not confirm '{result.status}'. It proves {numbers}."
        if arguments.json:
            report.show_json({"verified": False, **claim, **found, "message": message})
        terminal.tell(f"not verified: {message}")
        return Exit.FAILED_VERIFICATION
    if arguments.json:
        report.show_json({"verified": True, **claim, **found})
        return Exit.SUCCESS
    parameters = ", ".join(f"{name}={value}" for name, value in fitted.parameters.items())
    # Rounded to fewer digits, a rigorous bound would no longer be one.
    digits, how = ("", " rigorously") if arguments.rigorous else (".9g", "")
    rows = [
        ("model", f"{fitted.model} ({parameters})"),
        ("status", f"{result.status} (tol {result.tol:g}, rtol {result.rtol:g})"),
        *((name.replace("_", " "), f"{value:{digits}}") for name, value in found.items()),
    ]
    terminal.show(
        [
            f"Verified{how} against {len(data.lines)} rows.",
            *report.aligned(rows),
            *filter(None, [kept]),
        ]
    )
    return Exit.SUCCESS


def _problem(fitted: Fitted, data: Dataset) -> Problem:
    if fitted.estimate is None:
        return MODELS[fitted.model].build(data, fitted.parameters)
    return restated(fitted.model, fitted.parameters, data, fitted.estimate, fitted.result)
