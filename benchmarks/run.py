"""Measure rbwave against its targets and its peers. Run nothing else meanwhile. docs/performance.md has the method.

python benchmarks/run.py [PART ...] [--json FILE]
"""

import argparse
import json
import os
import platform
import sys
import tempfile
import warnings
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from pymor.core.logger import set_log_levels

import rbwave
from rbwave.files import atomic_path

PARTS = (
    "core",
    "receivers",
    "reading",
    "fitting",
    "direct_fits",
    "limits",
    "against_devito",
    "against_pymor",
    "layered",
    "layered_solver",
    "resolution",
    "scale",
    "materials",
    "ball",
    "wide",
    "against_simple",
    "against_exact",
    "factorisations",
    "matrices",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the ratios against Devito, by part")
    options, results = parser.parse_args(), {}
    parts = options.parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; use any of {', '.join(PARTS)}")
    sys.path.append(str(Path(__file__).resolve().parent.parent / "demos"))
    set_log_levels({"pymor": "ERROR"})
    warnings.simplefilter("ignore", rbwave.RbwaveWarning)
    packages = ", ".join(f"{name} {version(name)}" for name in ("rbwave", "pymor", "numpy", "numba"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
    with tempfile.TemporaryDirectory() as folder:
        for part in parts:
            print(f"\n== {part}", flush=True)
            if part == "against_devito" and not find_spec("devito"):
                print("Skipped: install rbwave with its extra [peers].")
            elif figures := import_module(part).run(Path(folder)):
                results[part] = figures
    if options.json:
        with atomic_path(options.json) as temporary:
            temporary.write_text(json.dumps(results, indent=2))
