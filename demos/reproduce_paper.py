"""Reproduce the experiments of arXiv:2107.12119 as tables and plots. docs/paper.md discusses them.

python demos/reproduce_paper.py [--quick] [-o FOLDER] [--only PART ...]
"""

import argparse
from pathlib import Path

from paper import cases, conditioning, functions, ode
from paper.output import Output

PARTS = {"functions": functions, "ode": ode, "conditioning": conditioning, "cases": cases}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="small meshes only")
    parser.add_argument("-o", "--output", type=Path, default=Path("paper-results"))
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        PARTS[name].run(Output(options.output), options.quick)
    print(f"\nThe tables and plots are in {options.output}.")
