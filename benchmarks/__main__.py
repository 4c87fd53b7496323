"""Runs the named benchmarks, or those of speed, each in a process of its own with one BLAS thread."""

import os
import subprocess
import sys

DEFAULT = ("kernel", "batches", "load", "reading", "default_model", "solvers", "categories", "answers")

environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
missed = []
for name in sys.argv[1:] or DEFAULT:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=environment, check=False).returncode:
        missed.append(name)
sys.exit(f"\nTargets were missed in: {', '.join(missed)}" if missed else 0)
