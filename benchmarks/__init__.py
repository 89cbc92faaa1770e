"""Measurements for the docs. Run each module with `python -m`, from the project's root."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
