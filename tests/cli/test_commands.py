import json
import os
import pkgutil
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from pumpwatch_cli import commands
from pumpwatch_codegen.bundle import Bundle, load_bundle, save_bundle
from pumpwatch_hil import demo
from pumpwatch_hil.demo import DEMO_PERSON
from pumpwatch_host import training
from pumpwatch_host.evaluation.evaluate import evaluate
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.traces import FAULT_NAMES, Fault, read_trace, write_trace
from pumpwatch_host.workers import workers
from support.records import alarm, flat_trace, lasting_high, passed_replay

ROOT = Path(__file__).parents[2]
EXTRAS = ("tensorflow", "tf_keras", "simglucose", "matplotlib", "dask", "distributed", "pyod")
# Runs the command as a base install would, from the folder in PYTHONPATH.
WITHOUT_EXTRAS = f"""
import os, sys
sys.modules.update(dict.fromkeys({EXTRAS}))
from pumpwatch_cli import main
assert main.__file__.startswith(os.environ["PYTHONPATH"])
sys.exit(main.main())
"""
PRESS_CTRL_C_ON_IMPORT = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
def press():
    signal.raise_signal(signal.SIGINT)
def press_inside_a_compiled_library():
    try:
        press()
    except KeyboardInterrupt:
        sys.excepthook(*sys.exc_info())
        raise ImportError("failed to initialise") from None
class PressedInFinaliser:
    def __del__(self):
        press()
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            {action}
sys.meta_path.insert(0, Finder())
from pumpwatch_cli.main import main
sys.exit(main())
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
    assert {line.split()[2] for line in done.stdout.splitlines() if " caught after " in line} == set(
        FAULT_NAMES
    )
    assert "Missed: 0." in done.stdout and "seed was picked" in done.stdout


def test_the_demo_marks_false_alarms_and_misses(cli, tmp_path, monkeypatch):
    trace = replace(flat_trace(288), faults=(Fault("meal", 20, 56), Fault("infusion", 100, 172)))
    alarms = (alarm(5, "meal"), alarm(124, "infusion"), alarm(148, "infusion", reminder=True, by_guard=True))
    board = replace(passed_replay(trace), alarms=alarms)
    monkeypatch.setattr(
        demo, "run_demo", lambda *_, **__: demo.Demo(trace, SimpleNamespace(ram_bytes=0), board, tmp_path)
    )
    lines = cli("demo")[1].splitlines()
    assert [line.split(maxsplit=3)[1:] for line in lines[1:6]] == [
        ["alarm", "meal", "FALSE ALARM; fused: check for a missed meal bolus"],
        ["FAULT", "meal", "begins (simulated), and is MISSED"],
        ["FAULT", "infusion", "begins (simulated)"],
        ["alarm", "infusion", "caught after 120 min; fused: check the infusion set"],
        ["reminder", "infusion", "again; fused's guard: check the infusion set"],
    ]
    assert "Faults caught: 1. Missed: 1. False alarms: 1." in lines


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
    check = "import sys; from pumpwatch_cli import dispatch; dispatch.build_parser(); print(*sys.modules)"
    imported = subprocess.run(
        [sys.executable, "-c", check], capture_output=True, text=True, check=True
    ).stdout
    assert {"numpy", "numba", "serial", "sklearn"}.isdisjoint(imported.split())


def test_detect_prints_a_line_an_alarm_in_order_of_time(cli, week):
    code, output, error = cli("detect", week, "--detector", "pca_spe", "--detector", "fused", "--json")
    alarms = [json.loads(line) for line in output.splitlines()]
    assert code == 0 and f": {sum(not each['reminder'] for each in alarms)} alarms " in error
    assert {(each["trace"], each["detector"]) for each in alarms} == {
        ("my week", "fused"),
        ("my week", "pca_spe"),
    }
    times = [datetime.fromisoformat(each["time"]) for each in alarms]
    assert times == sorted(times)


def test_detect_says_which_alarms_are_reminders_and_which_the_guards(cli, tmp_path):
    write_trace(lasting_high(), tmp_path / "high.csv")
    lines = [line for line in cli("detect", tmp_path / "high.csv")[1].splitlines() if " infusion " in line]
    assert "infusion (high priority, by the guard, lasting high): check" in lines[0]
    assert "infusion (high priority, reminder, by the guard, lasting high): check" in lines[1]
    assert "%" not in "".join(lines)
    objects = map(json.loads, cli("detect", tmp_path / "high.csv", "--json")[1].splitlines())
    first, second, *_ = (each for each in objects if each["fault"] == "infusion")
    assert (first["reminder"], first["guard"], second["reminder"]) == (False, True, True)
    assert {"trace", "time", "detector", "fault", "priority", "confidence", "advice"} < set(first)


def test_detect_gives_each_alarms_reason_and_can_put_any_detector_under_the_guard(cli, tmp_path):
    write_trace(lasting_high(), tmp_path / "high.csv")
    command = ("detect", tmp_path / "high.csv", "--detector", "meal_eif", "--json")
    assert "lasting_high" not in cli(*command)[1]
    alarms = map(json.loads, cli(*command, "--guard")[1].splitlines())
    assert {(each["reason"], each["guard"]) for each in alarms if each["fault"] == "infusion"} == {
        ("lasting_high", True)
    }


def test_detect_writes_the_scores_behind_its_alarms(cli, week, tmp_path):
    write_trace(flat_trace(30), tmp_path / "=flat.csv")
    chosen = ("--detector", "fused", "--detector", "lisa", "--scores", tmp_path / "scores.csv", "--json")
    alarms = map(json.loads, cli("detect", week, tmp_path / "=flat.csv", *chosen)[1].splitlines())
    table = pd.read_csv(tmp_path / "scores.csv", index_col=["trace", "time"])
    assert table.groupby("trace").size().to_dict() == {"my week": len(read_trace(week)), "'=flat": 30}
    scored = [each for each in alarms if not (each["reminder"] or each["guard"] or each["fault"] == "stuck")]
    assert len({(each["detector"], each["fault"]) for each in scored}) >= 5
    for each in scored:
        row = table.loc["my week", each["time"]]
        assert row["lisa.score"] > 256 if each["detector"] == "lisa" else row[f"fused.{each['fault']}"] > 0
    for name, score in (("fused", "fused.infusion"), ("lisa", "lisa.score")):
        assert table[score][table[f"{name}.status"].isin(["warming_up", "no_reading"])].isna().all()
        assert table[score][table[f"{name}.status"] == "judging"].notna().mean() > 0.99


def test_detect_works_where_the_cache_cannot_be_written(tmp_path):
    write_trace(lasting_high(), high := tmp_path / "high.csv")
    (tmp_path / "file").touch()
    command = [sys.executable, "-m", "pumpwatch_cli", "detect", high, "--detector", "lisa", "--guard"]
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


@pytest.mark.parametrize("detector", ["all", "pca_spe"])
def test_inspect_fits_one_screen(cli, detector):
    code, output, _ = cli("inspect", "--detector", detector)
    lines = output.splitlines()
    assert code == 0 and len(lines) <= 24 and max(map(len, lines)) <= 80
    assert lines[0] == "default detector: fused" and "AZT1D" in output and "seed 0" in output
    figures = load_bundle().sections["pca_spe"].figures
    *_, fault, recall, rate, mark = next(line for line in lines if line.startswith("pca_spe")).split()
    assert float(recall) == pytest.approx(figures[fault]["recall"], abs=0.006)
    assert float(rate) == pytest.approx(figures[fault]["false_alarms_a_day"], abs=0.0006)
    assert f"{mark} {figures['data']}" in lines


def test_inspect_keeps_the_rest_for_json(cli):
    assert json.loads(cli("inspect", "--json")[1]) == load_bundle().describe()
    assert list(json.loads(cli("inspect", "--detector", "lisa", "--json")[1])["detectors"]) == ["lisa"]


def test_inspect_takes_any_figures_and_origin_and_prints_no_control_codes(cli, tmp_path):
    odd = replace(
        load_bundle().sections["lisa"],
        figures={"data": "\x1b[2J", "infusion": {"recall": "\x07"}, "other": [1]},
        origin={"libraries": 3, "credits": ["\x1b[31m", {}], "seed": [], "fitted_to_one_person": {}},
    )
    save_bundle(Bundle({"lisa": odd}, "lisa"), tmp_path / "odd.pwb")
    code, output, _ = cli("inspect", tmp_path / "odd.pwb")
    assert code == 0 and output.replace("\n", "").isprintable()
    assert "fitted to one person: lisa" in output


def test_help_lists_each_command_once_under_its_user(cli):
    code, output, _ = cli("--help")
    groups = {part.splitlines()[0]: re.findall(r"^  (\w+)", part, re.M) for part in output.split("\n\n")}
    assert code == 0 and "flash" in groups["for firmware engineers:"]
    assert "train" in groups["for training engineers:"]
    listed = [name for names in groups.values() for name in names]
    assert sorted(listed) == sorted(found.name for found in pkgutil.iter_modules(commands.__path__))


@pytest.mark.parametrize(
    ("module", "action"),
    [
        ("argparse", "press()"),
        ("pumpwatch_cli.commands.train", "press()"),
        ("numpy", "press_inside_a_compiled_library()"),
        ("numpy", "PressedInFinaliser(); time.sleep(5)"),
    ],
)
def test_ctrl_c_during_start_up_prints_no_traceback(module, action):
    script = PRESS_CTRL_C_ON_IMPORT.format(module=module, action=action)
    done = subprocess.run([sys.executable, "-c", script, "inspect"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "pumpwatch: interrupted\n")


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        (("detect", "absent.csv"), "absent.csv"),
        (("detect", "WEEK", "--bundle", "WEEK"), "not a bundle"),
        (("detect", "WEEK", "--detector", "best"), "Choose from"),
        (("detect", "WEEK", "--report", "page.html", "--show-unit", "g/L"), "neither mg/dL nor mmol/L"),
        (("inspect", "absent.pwb"), "no bundle file"),
        (("inspect", "one.pwb", "--bundle", "other.pwb"), "takes one bundle"),
        (("reproduce", "idi", "nobody"), "no protocol 'nobody'"),
        (("calibrate", "WEEK", "--budget", "1", "-o", "out.pwb"), "needs 7 days"),
        (("detect", "WEEK", "--scores", "WEEK"), "is also an input"),
        (("detect", "WEEK", "--scores", "out", "--report", "out"), "name the same file"),
        (("evaluate", "WEEK", "--bundle", "shipped", "--bundle", "absent.pwb"), "no bundle file"),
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
