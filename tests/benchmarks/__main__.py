"""Run every benchmark, or those named: python tests/benchmarks [NAME...]"""

import importlib
import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent))
os.environ["PYTHONPATH"] = str(Path(__file__).parent.absolute())  # for Ray's workers

from harness import BENCHMARKS

for path in sorted(Path(__file__).parent.glob("bench_*.py")):
    importlib.import_module(path.stem)
if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"No benchmark is called {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}.")
print("| Benchmark | orbitsweep | Against | Ratio |\n|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
