"""Three solvers, each on an inexact oracle: raw, and behind the wrapper."""

import argparse

from . import farmer, logistic, mixed_integer

_CASES = {"logistic": logistic, "farmer": farmer, "mixed-integer": mixed_integer}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m exactify", description=__doc__)
    parser.add_argument("case", nargs="?", choices=list(_CASES), help="default: all three")
    chosen = parser.parse_args().case
    for name, case in _CASES.items():
        if chosen in (None, name):
            print(f"== {name} ==\n{case.__doc__}")
            case.run()
            print()
