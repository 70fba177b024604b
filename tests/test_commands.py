import json
import os
import subprocess
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import pytest

from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_hil.demo import DEMO_PERSON
from pumpwatch_host import training
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.traces import FAULT_NAMES, write_trace
from pumpwatch_host.workers import workers

ROOT = Path(__file__).parents[1]
EXTRAS = ("tensorflow", "tf_keras", "simglucose", "matplotlib", "dask", "distributed", "pyod", "pandas")
# Runs the command as a base install would, from the folder in PYTHONPATH.
WITHOUT_EXTRAS = f"""
import os, sys
sys.modules.update(dict.fromkeys({EXTRAS}))
from pumpwatch_cli import main
assert main.__file__.startswith(os.environ["PYTHONPATH"])
sys.exit(main.main())
"""
TINY_RECIPE = """
[lstm_forest]
cohort = { physiology = "hovorka", patients = [], people = 5, days = 14 }
encoder = { windows = 2000, epochs = 3 }
"""


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "my week.csv"
    write_trace(simulate_person(DEMO_PERSON, 0), path)
    return path


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
        names = wheel.namelist()
    assert sum(name.endswith("/py.typed") for name in names) == 5
    assert any(name.endswith("licenses/LICENSE") for name in names)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(folder / "site")}
        command = [sys.executable, "-c", WITHOUT_EXTRAS, *arguments]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    return run


def test_the_demo_runs_from_a_wheel_without_the_extras(from_wheel):
    done = from_wheel("demo")
    assert done.returncode == 0, done.stderr
    assert "of fused on unix: 0 mismatches, heap locked" in done.stdout
    assert {line.split()[2] for line in done.stdout.splitlines() if " alarm " in line} == set(FAULT_NAMES)


@pytest.mark.parametrize("arguments", [("train", "-o", "out.pwb"), ("demo", "--train")])
def test_training_without_its_extra_says_what_to_install(from_wheel, arguments):
    done = from_wheel(*arguments)
    assert done.returncode == 2
    assert "pip install '.[train]'" in done.stderr and "Traceback" not in done.stderr


def test_the_demo_can_train_its_own_encoder(cli, tmp_path, monkeypatch):
    (tmp_path / "tiny.toml").write_text(TINY_RECIPE)
    assert training.load_recipe("small").default == "fused"
    tiny = training.load_recipe(tmp_path / "tiny.toml")
    monkeypatch.setattr(training, "load_recipe", lambda name: tiny)
    code, output, _ = cli("demo", "--train", "-o", tmp_path)
    assert code == 0 and "of lstm_forest on unix: 0 mismatches" in output
    section = load_bundle(tmp_path / "demo.pwb").sections["lstm_forest"]
    assert section.files != load_bundle().sections["lstm_forest"].files
    assert sum(section.figures["latent_importances"]) == pytest.approx(1, abs=0.01)
    assert (tmp_path / "report.html").is_file() and (tmp_path / "build/pumpwatch/model.mpy").is_file()


def test_help_imports_no_heavy_library():
    check = "import sys; from pumpwatch_cli.main import build_parser; build_parser(); print(*sys.modules)"
    imported = subprocess.run(
        [sys.executable, "-c", check], capture_output=True, text=True, check=True
    ).stdout
    assert {"numpy", "numba", "serial", "sklearn"}.isdisjoint(imported.split())


def test_detect_prints_a_line_an_alarm_in_order_of_time(cli, week):
    code, output, error = cli("detect", week, "--detector", "lisa", "--detector", "fused", "--json")
    alarms = [json.loads(line) for line in output.splitlines()]
    assert code == 0 and f"{len(alarms)} alarms in 7.0 days" in error
    assert {(alarm["trace"], alarm["detector"]) for alarm in alarms} == {
        ("my week", "fused"),
        ("my week", "lisa"),
    }
    times = [datetime.fromisoformat(alarm["time"]) for alarm in alarms]
    assert times == sorted(times)


def test_detect_works_where_the_cache_cannot_be_written(week, tmp_path):
    (tmp_path / "file").touch()
    command = [sys.executable, "-m", "pumpwatch_cli", "detect", week, "--detector", "lisa"]
    environment = os.environ | {"PUMPWATCH_CACHE": str(tmp_path / "file")}
    assert (
        "infusion"
        in subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    )


def test_evaluate_labels_its_data_and_counts_the_faults(cli, week):
    result = json.loads(cli("evaluate", week.parent, "--json", "--jobs", 1)[1])
    assert result["data"] == "simulated"
    assert {fault: each["faults"] for fault, each in result["detectors"]["fused"].items()} == dict.fromkeys(
        FAULT_NAMES, 1
    )


def test_evaluation_is_the_same_on_one_core_two_and_a_cluster():
    from distributed import LocalCluster

    traces = simulate(Cohort(people=4, days=6, faults=(FaultPlan("infusion", every_days=3),)))
    alone = evaluate(traces)
    with workers(2):
        assert evaluate(traces) == alone
    settings = {"n_workers": 2, "processes": False, "host": "127.0.0.1", "protocol": "tcp://"}
    with LocalCluster(**settings, dashboard_address=None) as cluster, workers(dask=cluster.scheduler_address):
        assert evaluate(traces) == alone
    assert alone["fused"]["infusion"].faults == 8


def test_inspect_shows_contents_origin_and_figures(cli):
    code, output, _ = cli("inspect")
    assert code == 0
    for text in ("default detector: fused", "encoder.tflite", "AZT1D", "tensorflow", "recall", "seed: 0"):
        assert text in output
    assert list(json.loads(cli("inspect", "--detector", "lisa", "--json")[1])["detectors"]) == ["lisa"]


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (("detect", "absent.csv"), "absent.csv"),
        (("detect", "WEEK", "--bundle", "WEEK"), "not a bundle"),
        (("detect", "WEEK", "--detector", "best"), "Choose from"),
        (("inspect", "absent.pwb"), "no bundle file"),
        (("reproduce", "idi", "nobody"), "no protocol 'nobody'"),
        (("calibrate", "WEEK", "--budget", "1", "-o", "out.pwb"), "holds known faults"),
        (("fit", "WEEK", "--detector", "lisa", "-o", "out.pwb"), "only personal methods"),
        (("demo", "-o", "WEEK"), "cannot write"),
        (("demo", "--train", "-o", "WEEK"), "cannot write"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(cli, week, tmp_path, monkeypatch, arguments, problem):
    monkeypatch.chdir(tmp_path)
    code, output, error = cli(*(week if argument == "WEEK" else argument for argument in arguments))
    assert (code, output) == (2, "") and problem in error
    assert list(tmp_path.iterdir()) == []
