"""Time beside another version:

    python -m tests.benchmarks.versions DATA --other FOLDER

FOLDER is another checkout. The two take turns on each set in DATA/everyday, so that a busy machine
slows both alike.
"""

import subprocess
import sys
from pathlib import Path

import pandas as pd

from tests.benchmarks.common import arguments, show

# It reads a path from each line, and answers with the seconds for five fits.
WORKER = """
import pathlib, sys, time, warnings
import numpy as np, pandas as pd, hierlasso as hl
warnings.simplefilter("ignore")
hl.HierLasso("y ~ x1", hl.datasets.simulate_steps()).fit()  # imports are not timed
for line in sys.stdin:
    path = pathlib.Path(line.strip())
    data = pd.read_csv(path, keep_default_na=False, na_values=[""])
    fold, start = np.random.RandomState(0).permutation(len(data)) % 5, time.perf_counter()
    try:
        for k in range(5):
            hl.HierLasso("response ~ .", data[fold != k], family=path.parent.name).fit()
        print(time.perf_counter() - start, flush=True)
    except hl.HierLassoError:
        print("nan", flush=True)
"""


def worker(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, text=True, **pipes)


def seconds(process, path):
    print(path.resolve(), file=process.stdin, flush=True)
    return float(process.stdout.readline()) / 5


if __name__ == "__main__":
    options = arguments(__doc__, ["everyday"], other=Path())
    with worker(Path()) as this, worker(options.other) as other:
        paths = sorted(options.data.glob("everyday/*/*.csv"))
        rows = {path.stem: (seconds(this, path), seconds(other, path)) for path in paths}
    table = pd.DataFrame(rows, ["this", "other"]).T.dropna()
    table.loc["total"] = table.sum()
    show("Seconds for one default fit", table.assign(ratio=table.other / table.this))
