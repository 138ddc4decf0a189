"""`fsopt predict`."""

import io
import sys
from argparse import Namespace
from typing import Any

from fsopt.cli import report, terminal
from fsopt.cli.arguments import file_options
from fsopt.cli.codes import Exit
from fsopt.cli.files import check_output, source
from fsopt.cli.fitted import Fitted
from fsopt.cli.rates import measure
from fsopt.io.tables import Dataset, read_new, write_csv
from fsopt.solving.result import Status


def predict(arguments: Namespace) -> int:
    check_output("-o", arguments.output, [arguments.saved, arguments.file])
    fitted = Fitted.load(arguments.saved)
    options = file_options(arguments)
    data = read_new(
        source(arguments.file),
        fitted.columns,
        keep=arguments.keep,
        missing=arguments.missing,
        **options,
    )
    if (status := fitted.result.status) != Status.OPTIMAL:
        terminal.tell(f"warning: the fit ended as {status}, not optimal. {fitted.result.message}")
    table, rates = _predictions(fitted, data), measure(fitted, data)
    lines = [*data.notes, *report.rate_lines({"": rates})]
    if arguments.output is not None:
        write_csv(arguments.output, table)
    if arguments.json:
        fields = {"model": fitted.model, "data": report.data_fields(data), "rates": rates}
        report.show_json(fields if arguments.output else fields | {"predictions": table})
    elif arguments.output is not None:
        terminal.show([*lines, f"Wrote {len(data.lines)} rows to {arguments.output}"])
    else:
        _write_to_standard_output(table)
        for line in lines:
            terminal.tell(line)
    return Exit.SUCCESS


def _predictions(fitted: Fitted, data: Dataset) -> dict[str, list[Any]]:
    scores, classes = fitted.scores(data), fitted.columns.classes
    table: dict[str, list[Any]] = {"line": data.lines.tolist()}
    if classes:
        table["label"] = [classes[place] for place in fitted.places(scores).tolist()]
    if fitted.model == "regression":
        table["prediction"] = fitted.predictions(scores).tolist()
    if scores.ndim == 1:
        table["score"] = scores.tolist()
    else:
        table |= {f"score {name}": scores[:, k].tolist() for k, name in enumerate(classes)}
    # A file's own "label" is the truth, and must not take the prediction's place.
    kept = {f"{name} (kept)" if name in table else name: cells for name, cells in data.kept.items()}
    return kept | table


def _write_to_standard_output(table: dict[str, list[Any]]) -> None:
    if sys.stdout is None:
        raise ValueError("Standard output is closed; give -o FILE.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write_csv(sys.stdout, table)
    sys.stdout.flush()
