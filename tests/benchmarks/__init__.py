"""Benchmarks, run by hand from the top of the checkout; see vignettes/reference/benchmarks.md."""

import os

# Everything is timed on one thread, peers included. This must come before NumPy is imported.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
