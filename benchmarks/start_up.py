"""Whole processes on the paper's last example, against a Python that only imports the libraries."""

import subprocess
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

_EXAMPLE = Path(__file__).parents[1] / "examples" / "paper" / "search_tree.pip"
_IMPORTS = {"check": "import lark, networkx", "analyze": "import lark, networkx, scipy.optimize"}
_REPEATS = 15


def main() -> None:
    print("| command | pipc | yardstick | its time | ratio |\n|---|--:|---|--:|--:|")
    for command, imports in _IMPORTS.items():
        pairs = [(_seconds("-m", "pipdsl", command, str(_EXAMPLE)), _seconds("-c", imports)) for _ in range(_REPEATS)]
        ours, theirs = map(median, zip(*pairs, strict=True))
        print(
            f"| `pipc {command}` | {ours * 1000:.0f} ms | `{imports}` | {theirs * 1000:.0f} ms | {ours / theirs:.2f} |"
        )


def _seconds(*arguments: str) -> float:
    start = perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return perf_counter() - start
