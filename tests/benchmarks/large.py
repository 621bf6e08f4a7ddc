"""A fit from Parquet on a small Dask cluster: python -m tests.benchmarks.large FOLDER

It writes about 5 GB under FOLDER, and removes it at the end.
"""

import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import psutil
from distributed import Client, LocalCluster

import hierlasso as hl
from tests.benchmarks.common import arguments, friedman, rmse, show, timed

PART_ROWS = 250_000
SIZES = {"3": 3_000_000, "30": 30_000_000}


def peaks_during(function):
    """The function's result, then the most memory resident in any worker and in this process."""
    me, done, peaks = psutil.Process(), threading.Event(), [0, 0]

    def watch():
        while not done.wait(0.1):
            with suppress(psutil.NoSuchProcess):
                peaks[0] = max(
                    peaks[0], *(child.memory_info().rss for child in me.children(recursive=True))
                )
            peaks[1] = max(peaks[1], me.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return function(), peaks[0] / 1e6, peaks[1] / 1e6
    finally:
        done.set()
        watcher.join()


def measure(folder, n_rows, memory):
    files = [Path(folder, f"{i:03}.parquet") for i in range(n_rows // PART_ROWS)]
    for i, file in enumerate(files):
        if not file.exists():
            friedman(PART_ROWS, 20, seed=i).to_parquet(file, use_dictionary=False)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(memory_limit=memory, **options) as cluster, Client(cluster):
        model = hl.HierLasso("y ~ .", dd.read_parquet([str(file) for file in files]))
        (res, seconds), worker, client = peaks_during(lambda: timed(model.fit))
    test = friedman(10_000, 20, seed=999, noise=0)
    sizes = {
        "data, MB": n_rows * 21 * 8 / 1e6,
        "worker peak, MB": worker,
        "client peak, MB": client,
    }
    return {
        "seconds": seconds,
        **sizes,
        "refit rows": res.nobs,
        "RMSE": rmse(res.predict(test), test),
    }


if __name__ == "__main__":
    options = arguments(__doc__, SIZES, memory="1GB")
    with tempfile.TemporaryDirectory(dir=options.data) as folder:
        table = {
            f"{size} million rows": measure(folder, SIZES[size], options.memory)
            for size in options.only
        }
    table = pd.DataFrame(table)
    show(
        f"Two workers, each capped at {options.memory}",
        table.assign(growth=table.iloc[:, -1] / table.iloc[:, 0]),
        2,
    )
