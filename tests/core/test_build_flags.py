"""A build that gives up IEEE arithmetic stops in the preprocessor."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

CPP = Path(__file__).resolve().parents[2] / "cpp"


def preprocess(flag):
    compiler = shutil.which("c++")
    if compiler is None:
        pytest.skip("needs a C++ compiler")
    source = ["-x", "c++", "-std=c++17", f"-I{CPP}/third_party/eigen", CPP / "simd.hpp"]
    command = [compiler, "-E", flag, *source, "-o", os.devnull]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-D_M_FP_FAST"])
def test_fast_math_is_refused(flag):
    result = preprocess(flag)
    assert result.returncode != 0
    assert "needs IEEE arithmetic" in result.stderr


@pytest.mark.parametrize("flag", ["-O3", "-fno-math-errno", "-ffp-contract=fast"])
def test_our_own_options_are_not(flag):
    assert preprocess(flag).returncode == 0
