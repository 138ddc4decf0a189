"""The models of true rates, and rates on rows that a fit has not seen."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import fsopt
from fsopt import estimators
from fsopt.cli import main
from tests.cli.test_command import Outcome

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "id": [f"{n:05}" for n in RNG.permutation(900)],
        "age": RNG.integers(20, 70, 900),
        "sex": RNG.choice(["F", "M"], 900),
        "copies": RNG.integers(1, 4, 900),
    }
)
TABLE["pay"] = (RNG.normal(size=900) + (TABLE.sex == "M")).round(3)
SCORES = TABLE.pay - ((TABLE.age - 45) / 15) ** 2 + RNG.normal(size=900) / 2
TABLE["hired"], TABLE["visits"] = np.where(SCORES > 0, "yes", "no"), RNG.poisson(np.exp(SCORES / 2))
FEATURES, HIRED = TABLE[["age", "pay"]].to_numpy(), (SCORES > 0).to_numpy()
COMMON = "--ignore id --ignore visits --target hired --positive yes --groups sex --ignore sex"
BINARY = f"table.csv {COMMON} --ignore copies"
COUNTS = "table.csv --ignore id --ignore hired --target visits"
FITS = [
    f"neyman-pearson {BINARY} --alpha 0.05",
    f"neyman-pearson {BINARY} --alpha 10% --delta 0.1 --knots 4 --monotone pay=increasing",
    f"fair {BINARY} --bound 0.05 --knots age=4 --class-weight balanced",
    f"fair table.csv {COMMON} --constraint equalized_odds --bound 0.1 --weights copies",
    f"fair {BINARY} --bound 0.3 --delta 0.2",
    f"svm {BINARY} --l2 0.01 --knots 3",
    f"svm table.csv {COMMON} --l2 0.01 --weights copies",
    f"regression {COUNTS}",
    f"regression {COUNTS} --loss poisson --knots 3 --weights copies",
    f"regression {COUNTS} --quantile 0.8 --monotone AGE=decreasing",
    f"regression {COUNTS} --huber-delta 2 --domain box:0,1",
    f"elastic-net {COUNTS} --l1 0.01 --l2 0 --knots 3",
]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("table.csv", index=False)
    return lambda line: Outcome(main(line.split()), *capsys.readouterr())


def predicted(run, flags=""):
    return pd.read_csv(io.StringIO(run(f"predict m.npz table.csv {flags}").out), dtype={"id": str})


@pytest.mark.parametrize(
    "holdout", ["", pytest.param("--holdout 0.25 --seed 3", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("line", FITS)
def test_every_form_fits_verifies_and_predicts(run, line, holdout):
    fitted = run(f"fit {line} {holdout} -o m.npz --json")
    assert (fitted.code, fitted.err, fitted.json["status"]) == (0, "", "optimal")
    verified = run("verify m.npz table.csv --json")
    assert verified.code == 0, verified.err
    assert verified.json["objective"] == pytest.approx(fitted.json["objective"])
    if holdout:
        assert fitted.json["test_rows"] == pytest.approx(225, abs=4)
    else:
        assert run("predict m.npz table.csv --json").json["rates"] == fitted.json["rates"]


def test_the_command_gives_the_estimators_model(run):
    summary = run(f"fit neyman-pearson {BINARY} --alpha 0.05 --knots 5 -o m.npz").out
    expected = estimators.NeymanPearsonClassifier(alpha=0.05, knots=5).fit(FEATURES, HIRED)
    assert predicted(run).score.tolist() == pytest.approx(expected.decision_function(FEATURES))
    assert f"is {expected.error_rates_.false_alarm_rate:.2%}, within the bound of 5.00%" in summary
    assert "loss on negatives" in summary and "age  curved" in summary


def test_a_fair_model_meets_its_bound_and_needs_no_group_to_predict(run):
    run(f"fit fair {BINARY.replace(' --ignore sex', '')} --bound 0.03 -o m.npz")
    TABLE.drop(columns="sex").to_csv("table.csv", index=False)
    rows = predicted(run, "--keep id")
    assert rows.id.tolist() == TABLE.id.tolist()
    assert 0 < np.ptp((rows.label == "yes").groupby(TABLE.sex).mean()) <= 0.03


def test_rates_on_a_test_file_are_weighted_and_by_group(run):
    TABLE[:600].to_csv("first.csv", index=False)
    (rest := TABLE[600:]).to_csv("table.csv", index=False)
    fit = f"fit svm first.csv {COMMON} --weights copies --l2 0.01 --test table.csv -o m.npz"
    rates, rows = run(f"{fit} --json").json["test_rates"], predicted(run)
    expected = roc_auc_score(HIRED[600:], rows.score, sample_weight=rest.copies)
    selected = np.average(rows.label == "yes", weights=rest.copies * (rest.sex == "F"))
    assert [rates["auc"], rates["groups"]["F"]["selection_rate"]] == pytest.approx(
        [expected, selected]
    )
    assert f"{selected:.2%}" in run(fit).out


def test_held_out_rows_show_a_model_that_fits_noise(run):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 70))).add_prefix("x")
    noise.assign(y=np.arange(120) % 2).to_csv("noise.csv", index=False)
    found = run("fit svm noise.csv --target y --l2 0.01 --holdout 0.4 --json").json
    assert found["rates"]["auc"] > 0.95 and found["test_rates"]["auc"] < 0.7


def test_a_files_troubles_come_at_once_with_their_flags(run):
    TABLE.assign(id="n" + TABLE.id, pay=TABLE.pay.where(TABLE.age > 21)).to_csv(
        "raw.csv", index=False
    )
    refused = run(fit := "fit regression raw.csv --target visits")
    assert refused.code == 2 and "'id'" in refused.err and "'pay'" in refused.err
    assert run(f"{fit} {refused.err.splitlines()[-1].partition('add: ')[2]}").code == 0


def test_weights_count_as_repeated_rows(run):
    TABLE.loc[TABLE.index.repeat(TABLE.copies)].to_csv("long.csv", index=False)
    weighted = run(f"fit svm table.csv {COMMON} --weights copies --l2 0.1 --json").json
    repeated = run(f"fit svm long.csv {COMMON} --ignore copies --l2 0.1 --json").json
    assert weighted["objective"] == pytest.approx(repeated["objective"], abs=2e-6)


def test_a_count_is_predicted_on_its_own_scale(run):
    run(f"fit regression {COUNTS} --loss poisson -o m.npz")
    assert predicted(run).prediction.mean() == pytest.approx(TABLE.visits.mean(), rel=1e-3)


@pytest.mark.parametrize("part", ["intercept", "coefficients", "bound", "state"])
def test_a_changed_fair_model_fails_verification(run, part):
    run(f"fit fair {BINARY} --bound 0.1 -o m.npz")
    metadata = fsopt.load_metadata("m.npz")
    changed = {"intercept": 9.0, "coefficients": [1.0, 1.0], "bound": 0.001, "state": {}}[part]
    metadata["parameters" if part == "bound" else "estimate"][part] = changed
    fsopt.save(fsopt.load("m.npz"), "m.npz", metadata=metadata)
    assert run("verify m.npz table.csv").code == 5


def test_a_kept_fair_model_still_works(run):
    kept = Path(__file__).parents[1] / "io" / "saved_v1" / "command-fair.npz"
    Path("m.npz").write_bytes(kept.read_bytes())
    rows = [
        f"{n % 7 + n % 2},{n % 5},{'FM'[n % 2]},{int(n % 7 + n % 2 + n % 3 > 4)}" for n in range(60)
    ]
    Path("kept.csv").write_text("\n".join(["a,b,sex,y", *rows]))
    assert run("verify m.npz kept.csv").code == 0
    assert run("predict m.npz kept.csv --json").json["rates"]["error_rate"] < 0.25


@pytest.mark.parametrize(
    "line, message",
    [
        (f"neyman-pearson {BINARY}", "--alpha"),
        (f"neyman-pearson {BINARY} --level 0.1 --radius 1 --knots 3", "--alpha"),
        (f"neyman-pearson {BINARY} --alpha 5", "such as 0.05"),
        (f"neyman-pearson {BINARY} --alpha 0.001 --delta 0.1", "--alpha 0.001 with --delta 0.1"),
        (f"fair {BINARY} --delta 0.1", "more rows"),
        ("fair table.csv --target hired", "--groups"),
        (f"regression {COUNTS} --knots sex=3", "choose from 'age'"),
        (f"regression {COUNTS} --knots many", "number of pieces"),
        (f"regression {COUNTS} --monotone age", "COLUMN=increasing"),
        (f"regression {COUNTS} --loss poisson --quantile 0.5", "--loss quantile"),
        (f"regression {COUNTS} --holdout 0.0001", "raise it"),
        (f"regression {COUNTS} --holdout 0.2 --test table.csv", "not allowed"),
    ],
)
def test_bad_flags_are_named(run, line, message):
    outcome = run(f"fit {line}")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "line, words",
    [(FITS[2], ["ROC curve", "Rates by group", "effect on the score"]), (FITS[7], ["Predictions"])],
)
def test_the_picture_shows_the_model(run, line, words):
    assert run(f"fit {line} --holdout 0.3 --plot p.svg").code == 0
    assert all(each in Path("p.svg").read_text() for each in [*words, "held out", "lower bound"])
