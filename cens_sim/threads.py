"""BLAS rounds differently with more threads, and starting them takes time."""

import os


def ask_for_one_thread() -> None:
    """Of every library that this process or its children load from now on."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
