"""The installed package, as a notebook uses it."""

import math
import pickle
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pandas
import pytest

import rel_lang

PUMP = """
param mtbf = 900 h
param count = 1
for n in 1..count { component pump[n] { life: exponential(mean: mtbf); repair: exponential(mean: 100 h) } }
system plant = parallel(pump[n] for n in 1..count)
report down = unavailability(plant)
report life = mttf(plant)
report curve = reliability(pump[1], t) over t = [100 h, 200 h]
expect availability(plant) > 95%
"""


def test_values_follow_the_parameters():
    model = rel_lang.loads(PUMP)
    results = model.run(set={"count": 2, "mtbf": "400 h"})
    assert results["down"].value == pytest.approx(0.04, rel=1e-9)
    assert (results["life"].unit, results.exit_code) == ("h", 0)
    again = pickle.loads(pickle.dumps(model)).run()
    assert again["down"].value == pytest.approx(0.1, rel=1e-9)
    assert (again.exit_code, again.expectations[0].verdict) == (1, "fail")
    assert list(model.run(only="life")) == ["life"]
    assert model.check() == [] and model.verify().exit_code == 0 and "method" in model.explain()


def test_reports_become_data_frames():
    curve = rel_lang.loads(PUMP).run()["curve"]
    frame = curve.to_pandas()
    assert list(frame["t"]) == [100, 200] and list(frame["t_unit"]) == ["h", "h"]
    assert list(frame["value"]) == pytest.approx([math.exp(-1 / 9), math.exp(-2 / 9)], rel=1e-9)
    with pytest.raises(ValueError, match="no one value"):
        _ = curve.value
    band = rel_lang.loads("param x ~ uniform(min: 0, max: 10)\nreport x").run()["x"].percentiles
    assert band == pytest.approx({5: 0.5, 50: 5, 95: 9.5}, rel=0.05)


def test_data_frames_stand_in_for_files():
    text = 'data d = load("d.csv", start: "from", end: "to")\nfit f { data: d; family: exponential }\nreport f'
    lives = pandas.DataFrame({"from": pandas.to_datetime(["2020-01-01"] * 2)})
    lives["to"] = lives["from"] + pandas.to_timedelta([10, 30], unit="h")
    model = rel_lang.loads(text, files={"d.csv": lives})
    report = model.run()["f"]
    assert report.records()[0]["value"] == pytest.approx(1 / 20, rel=1e-6)
    assert "p_value" in report.to_pandas("goodness_of_fit")
    assert model.run(files={"d.csv": lives[:1]})["f"].records()[0]["value"] == pytest.approx(1 / 10, rel=1e-6)


def test_mistakes_are_located():
    with pytest.raises(rel_lang.ModelError, match="unknown name") as raised:
        rel_lang.loads("let a = 1\nreport a + b")
    assert raised.value.messages[0].place == ("model.rel", 2, 12)
    with pytest.raises(rel_lang.ModelError):
        rel_lang.loads(PUMP).run(set={"mtbf": 3})
    with pytest.raises(TypeError, match="no option `sead`"):
        rel_lang.loads(PUMP).run(sead=1)
    with pytest.warns(rel_lang.ModelWarning, match="unused"):
        rel_lang.loads("param unused = 1\nreport 2").run()


@pytest.mark.parametrize("form", ["text", "json", "csv", "markdown", "html", "junit"])
def test_formats_equal_those_of_the_command(tmp_path, form):
    path = tmp_path / "pump.rel"
    path.write_text(PUMP)
    command = [Path(sys.executable).with_name("rel"), "run", path, "--set", "count=2", "--format", form]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert rel_lang.load(path).run(set={"count": 2}).render(form).encode() == printed


def test_an_interrupt_stops_a_run_and_leaves_the_model_usable():
    model = rel_lang.loads(PUMP + "report long = failures(plant, 100 years) using simulation(runs: 10000000)")
    # Another thread can send the signal only if the run has released the GIL.
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        model.run()
    assert model.run(only="down")["down"].value == pytest.approx(0.1, rel=1e-9)


def test_the_manual_runs(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    blocks = [block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "SLURM" not in block]
    (tmp_path / "manual.py").write_text("\n".join(blocks), encoding="utf-8")
    printed = subprocess.run([sys.executable, "manual.py"], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert printed.returncode == 0 and len(blocks) >= 3, printed.stderr
