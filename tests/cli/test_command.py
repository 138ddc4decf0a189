import csv
import io
import json
import os
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import fsopt
from fsopt.cli import main
from fsopt.cli.models import MODELS
from fsopt.solving.loop import Loop

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 2)).round(3)
SICK = X[:, 0] + RNG.normal(size=40) > 0
TOWNS = np.array(["north", "south"])[np.arange(40) % 2]
BINARY = "table.csv --target state --positive Sick"
SVM = f"fit svm {BINARY} --l2 0.1"
NO_TARGET = "table.csv --ignore state --ignore town"
FITS = {
    "neyman-pearson": f"{BINARY} --level 0.3 --radius 5 --intercept",
    "group-risk": f"{BINARY} --groups town --level north=0.7 --level south=0.69 --radius 5",
    "svm": f"{BINARY} --l2 0.1 --no-intercept --loss logistic",
    "elastic-net": "table.csv --target b --l1 0.01 --l2 0.1 --domain box:-1,1",
    "f1-svm": f"{BINARY} --l2 0.1",
    "dro": f"{BINARY} --penalty 1 --l2 0.1",
    "auc": f"{BINARY} --domain l2-ball:3",
    "multiclass-svm": "table.csv --target state --radius 1",
    "mean-variance": f"{NO_TARGET} --domain simplex",
    "lpboost": f"{NO_TARGET} --entropy 0.1",
}


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    states = np.where(SICK, "Sick", "well")
    rows = [f"{a},{b},{town},{state}" for (a, b), town, state in zip(X, TOWNS, states, strict=True)]
    Path("table.csv").write_text("\n".join(["a,b,town,state", *rows]))
    return lambda line: Outcome(main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize("model", MODELS)
def test_every_model_fits_verifies_and_predicts(run, model):
    fitted = run(f"fit {model} {FITS[model]} -o m.npz --json")
    assert (fitted.code, fitted.err, fitted.json["status"]) == (0, "", "optimal")
    verified = run("verify m.npz table.csv --json")
    assert verified.code == 0
    assert verified.json["objective"] == pytest.approx(fitted.json["objective"])
    predicted = run("predict m.npz table.csv --json").json
    assert predicted["rates"] == fitted.json["rates"]
    assert predicted["predictions"]["line"] == list(range(2, 42))
    assert fsopt.load_metadata("m.npz")["model"] == model
    assert "optimal" in run(f"fit {model} {FITS[model]} --warm-start m.npz").out


def test_the_command_agrees_with_python(run):
    features = np.column_stack([X, TOWNS == "north", TOWNS == "south"])
    expected = fsopt.solve(fsopt.models.svm(features, SICK, l2=0.1, loss="logistic"), tol=1e-12)
    scores = features @ expected.x + expected.intercept
    summary = run(f"{SVM} --loss logistic --tol 1e-12 -o m.npz").out
    assert any("one-hot" in line.lower() and "town" in line for line in summary.splitlines())
    assert f"false alarm rate  {np.mean(scores[~SICK] > 0):.2%}" in summary
    assert f"{np.mean(scores[SICK, None] > scores[~SICK]):.4g}" in summary
    printed = run("predict m.npz table.csv").out
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert [row["label"] for row in rows] == list(np.where(scores > 0, "Sick", "well"))
    assert [float(row["score"]) for row in rows] == pytest.approx(scores, abs=1e-4)
    assert run("predict m.npz table.csv -o out.csv").code == 0
    assert Path("out.csv").read_text() == printed


def test_a_version_1_model_still_works(run):
    kept = Path(__file__).parents[1] / "io" / "saved_v1" / "command.npz"
    Path("m.npz").write_bytes(kept.read_bytes())
    Path("kept.csv").write_text("size,town,sick\n1,a,no\n2,b,no\n5,a,yes\n6,b,yes\n")
    assert run("verify m.npz kept.csv").code == 0
    labels = run("predict m.npz kept.csv --json").json["predictions"]["label"]
    assert labels == ["no", "no", "yes", "yes"]


@pytest.mark.parametrize(
    ("line", "code", "status"),
    [
        (f"fit neyman-pearson {BINARY} --level -0.1 --radius 1", 3, "infeasible"),
        (f"{SVM} --max-passes 0", 4, "limit"),
        (f"fit mean-variance {NO_TARGET} --risk-aversion 0", 6, "unbounded"),
    ],
)
def test_the_exit_code_tells_the_status(run, line, code, status):
    outcome = run(f"{line} --json -o m.npz")
    assert (outcome.code, outcome.json["status"]) == (code, status)
    assert run("verify m.npz table.csv").code == 0
    assert status in run("predict m.npz table.csv").err


def test_the_rigorous_check_confirms_or_says_why_not(run):
    run(f"{SVM} -o m.npz")
    outcome = run("verify m.npz table.csv --rigorous --json")
    assert (outcome.code, outcome.json["verified"], outcome.json["rigorous"]) == (0, True, True)
    printed = run("verify m.npz table.csv --rigorous").out
    assert "Verified rigorously" in printed and repr(outcome.json["lower_bound"]) in printed

    # The plain check forgives a bound that is too high by round-off, and so a gap of zero.
    run(f"{SVM} --loss logistic --tol 1e-13 -o m.npz")
    result, metadata = fsopt.load("m.npz"), fsopt.load_metadata("m.npz")
    exact = replace(result, lower_bound=result.objective, gap=0.0, tol=0.0, rtol=0.0)
    fsopt.save(exact, "m.npz", metadata=metadata)
    assert run("verify m.npz table.csv").code == 0
    outcome = run("verify m.npz table.csv --rigorous --json")
    assert (outcome.code, outcome.json["verified"]) == (5, False)
    assert "does not confirm 'optimal'" in outcome.err

    run(f"fit f1-svm {FITS['f1-svm']} -o m.npz")
    outcome = run("verify m.npz table.csv --rigorous")
    assert outcome.code == 2 and "does not cover" in outcome.err


def test_a_false_claim_fails_verification(run):
    run(f"{SVM} -o m.npz")
    result, metadata = fsopt.load("m.npz"), fsopt.load_metadata("m.npz")
    fsopt.save(replace(result, lower_bound=result.lower_bound + 0.1), "m.npz", metadata=metadata)
    outcome = run("verify m.npz table.csv --json")
    assert (outcome.code, outcome.json["verified"]) == (5, False)
    fsopt.save(result, "m.npz")
    assert "not saved by `fsopt fit`" in run("verify m.npz table.csv").err
    fsopt.save(replace(result, x=result.x[1:]), "m.npz", metadata=metadata)
    assert "damaged" in run("predict m.npz table.csv").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit svm absent.csv --l2 1", "absent.csv"),
        (f"fit svm {BINARY}", "--l2"),
        (f"fit svm {BINARY} --l2 -1", "l2"),
        (f"fit auc {BINARY} --domain ball", "l2-ball:RADIUS"),
        (f"fit group-risk {BINARY} --groups town --radius 1 --level 1 --level 2", "GROUP=NUMBER"),
        (f"{SVM} --option novel=1", "novel"),
        (f"{SVM} -o absent/m.npz", "cannot be written"),
        (f"{SVM} -o .", "name of a file"),
        (f"{SVM} -o ./table.csv", "overwrite"),
        (f"{SVM} -o a.png --plot a.png", "overwrite"),
        (f"{SVM} --plot a.txt", ".png"),
        ("predict table.csv table.csv", "not a saved fsopt result"),
        ("predict m.npz table.csv -o m.npz", "overwrite"),
    ],
)
def test_bad_input_is_named_before_solving(run, monkeypatch, line, message):
    monkeypatch.setattr(Loop, "drive", lambda *_: pytest.fail("the solve began"))
    outcome = run(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_saves_the_best_point_unless_repeated(run, monkeypatch, presses):
    report = Loop._report

    def interrupted(loop, progress):
        for _ in range(presses if len(loop.history) == 2 else 0):
            signal.raise_signal(signal.SIGINT)
        return report(loop, progress)

    monkeypatch.setattr(Loop, "_report", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    outcome = run(f"{SVM} --method agm-1 --tol 1e-14 -o m.npz")
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert outcome.code == 130
    assert ("Ctrl-C ended" in outcome.out) == (presses == 1)
    assert run("verify m.npz table.csv").code == (0 if presses == 1 else 2)


def test_the_bar_needs_a_terminal(run, monkeypatch):
    assert run(SVM).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "gap" in run(SVM).err
    assert run(f"{SVM} --quiet").err == ""


def test_the_plot_is_written(run):
    pytest.importorskip("matplotlib")
    assert run(f"{SVM} --plot bounds.svg").code == 0
    assert "lower bound" in Path("bounds.svg").read_text()


def test_a_closed_pipe_ends_quietly(run):
    run(f"{SVM} -o m.npz")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "fsopt", "predict", "m.npz", "table.csv"]
    environment = os.environ | {"PYTHONPATH": str(Path(fsopt.__file__).parents[1])}
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (141, b"")


@pytest.mark.parametrize("model", ["mean-variance --domain simplex", "lpboost --entropy 0.1"])
def test_dates_are_not_taken_for_an_asset(run, model):
    rows = [f"{200001 + month},{a},{b}" for month, (a, b) in enumerate(X[:12])]
    Path("returns.csv").write_text("\n".join(["Date,a,b", *rows]))
    outcome = run(f"fit {model} returns.csv")
    assert (outcome.code, outcome.out) == (2, "")
    assert "--ignore Date" in outcome.err
    assert run(f"fit {model} returns.csv --ignore Date").code == 0


@pytest.mark.parametrize("model", ["neyman-pearson --level 0.9 --radius 5", "f1-svm --l2 0.1"])
@pytest.mark.parametrize(
    ("rare", "common", "flags", "warns"),
    [
        ("fraud", "legit", "", True),
        ("fraud", "legit", "--positive legit", False),
        ("spam", "ham", "", False),
        ("0", "1", "", False),
    ],
)
def test_a_common_positive_class_by_alphabet_warns(run, model, rare, common, flags, warns):
    rows = [f"{a},{b},{rare if a > 1 else common}" for a, b in X]
    Path("cards.csv").write_text("\n".join(["a,b,kind", *rows]))
    outcome = run(f"fit {model} cards.csv --target kind {flags}")
    assert (outcome.code, "--positive fraud" in outcome.err) == (0, warns)


@pytest.mark.parametrize("model", ["svm", "multiclass-svm", "mean-variance"])
def test_a_warm_start_is_matched_by_name(run, model):
    fit = f"fit {model} {FITS[model]}"
    run(f"{fit} -o first.npz")
    rows = [line.split(",") for line in Path("table.csv").read_text().splitlines()]
    Path("table.csv").write_text("\n".join(",".join(row[::-1]) for row in rows))
    started = run(f"{fit} --warm-start first.npz --max-passes 0 --json").json
    assert started["objective"] == pytest.approx(fsopt.load("first.npz").objective)
    Path("table.csv").write_text(Path("table.csv").read_text().replace(",a\n", ",c\n"))
    refused = run(f"{fit} --warm-start first.npz")
    assert refused.code == 2
    assert "only the saved model has 'a'" in refused.err


def test_levels_are_matched_to_groups_by_name(run):
    fit = f"fit group-risk {BINARY} --groups town --radius 5 --level SOUTH=0.69"
    caps = run(f"{fit} --level North=0.7 --json -o m.npz").json["constraints"]
    assert [("north" in cap["name"], cap["level"]) for cap in caps] == [(True, 0.7), (False, 0.69)]
    assert run("verify m.npz table.csv").code == 0
    assert "No --level names 'north'" in run(fit).err
    assert "'east', which is not among" in run(f"{fit} --level east=1").err
    assert "once for each group" in run(f"{fit} --level south=1").err


def test_svmlight_files_are_detected_and_their_weights_noted(run):
    Path("rows.dat").write_text("1 cost:2 sid:1 1:1\n-1 sid:2 qid:1 1:-1\n")
    outcome = run("fit svm rows.dat --l2 1")
    assert outcome.code == 0
    assert "line 1: the row weights in 'cost:' are left out" in outcome.out


@pytest.mark.parametrize("model", ["elastic-net", "mean-variance"])
def test_the_default_tolerance_gives_one_answer_in_any_unit(run, model):
    answers = []
    for unit in 1.0, 1e-6, 1e6:
        if model == "elastic-net":
            table = np.c_[X, unit * (X @ [1, -2] + SICK)]
            flags, scale = f"--target c --l1 {0.01 * unit} --l2 0", unit
        else:
            table = unit * np.c_[X, SICK - 0.5]
            flags, scale = f"--domain simplex --risk-aversion {1 / unit}", 1
        np.savetxt("units.csv", table, delimiter=",", header="a,b,c", comments="")
        assert run(f"fit {model} units.csv {flags} -o m.npz").code == 0
        assert run("verify m.npz units.csv").code == 0
        answers.append(fsopt.load("m.npz").x / scale)
    assert np.ptp(answers, axis=0).max() < 2e-3
