"""The examples of planning run, and find what they say."""

import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_nus_design():
    comparison = run("nus_design")["comparison"]
    assert comparison.gain["low-sidelobe"] > 1.3 * comparison.gain["Poisson-gap"]
    assert comparison.plan.sidelobe <= 0.3


def test_ober_scans():
    gain = run("ober_scans")["comparison"].gain
    assert gain["optimal"] > max(gain["Ober"], gain["uniform"])


def test_echo_times():
    plan = run("echo_times")["plan"]
    assert plan.scans[0] > 0
    assert plan.gain > 1.5
    assert plan.efficiency > 0.98
