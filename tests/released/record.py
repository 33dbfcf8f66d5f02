"""Record a release: run this with that release installed, and never with later code.

It writes api.json, meanings.json, commands.json, exports/, and the peak tables and schedules in
files/. The experiment files there, and their inputs, are typed in.
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
from released_cases import (
    ACQUISITION,
    COMMANDS,
    FILES,
    GRID,
    PEAKS,
    command_table,
    exports,
    instances,
    meaning,
)
from released_surface import commands, members, public, signatures

import spinbound as sb

HERE = Path(__file__).parent


def dump(name, sections):
    """Write JSON with a line per entry, which keeps it short and easy to compare."""
    blocks = [
        f" {json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n }"
        for title, entries in sections.items()
    ]
    (HERE / name).write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def write_inputs():
    scans = [2, 4, 6, 8] * 3
    schedule = sb.poisson_gap(12, **GRID, seed=1).replace(scans=scans)
    for name in ("nuslist", "sampling.sch", "vclist"):
        sb.write_schedule(FILES / name, schedule)
    data = sb.simulate(PEAKS, ACQUISITION, seed=0)
    fit = sb.fit(PEAKS.tie("phase"), ACQUISITION, data)
    coloured = fit.acquisition.replace(noise_ar=[0.3, 0.1 - 0.05j])
    for name in ("table.csv", "table.json"):
        sb.write_peaks(FILES / name, fit.model, coloured, std=fit.std)
    fid = sb.signal(sb.Peaks(1, 120, 60), sb.Acquisition(sb.uniform(24, 1e-3)))
    np.savetxt(FILES / "fid.txt", np.column_stack([fid.real, fid.imag]), fmt="%.6f")
    line = sb.signal(sb.Peaks(1, 120, 400), sb.Acquisition(sb.uniform(64, 1e-3))).round(12)
    fields = {"basis_dwell": 1e-3, "basis_centre": 127.8, "basis_name": "A"}
    basis = fields | {"basis_re": line.real.tolist(), "basis_im": line.imag.tolist()}
    (FILES / "basis.json").write_text(json.dumps({"basis": basis}) + "\n")


def record_commands():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(FILES, folder, dirs_exist_ok=True)
        dump("commands.json", {line: command_table(line) for line in COMMANDS})


if __name__ == "__main__":
    write_inputs()
    record_commands()
    (HERE / "exports").mkdir(exist_ok=True)
    for name, result in exports().items():
        result.to_csv(HERE / "exports" / f"{name}.csv")
        result.to_json(HERE / "exports" / f"{name}.json")
    stored = sorted(path.name for path in FILES.glob("*.toml"))
    stored += ["table.csv", "table.json", "nuslist", "sampling.sch"]
    dump("meanings.json", {name: meaning(name) for name in stored})
    classes = {name: c for name, c in public().items() if isinstance(c, type)}
    dump(
        "api.json",
        {
            "names": {"all": sorted(public())},
            "signatures": signatures(),
            "members": {
                name: members(instances().get(c.__name__, c)) for name, c in classes.items()
            },
            "bases": {
                name: [n for n, base in classes.items() if base is not c and issubclass(c, base)]
                for name, c in classes.items()
            },
        }
        | {f"command {name}".strip(): flags for name, flags in commands().items()},
    )
