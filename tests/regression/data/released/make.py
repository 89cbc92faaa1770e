"""Write formulas.json. Run it here, with release 79da040 first on PYTHONPATH.

Each formula now means something else, is refused, or predicts fewer rows.
"""

import json
import tempfile
from pathlib import Path

import pandas as pd

from cens_sim import fit_data

FORMULAS = [
    "I(b * k %% 2)",
    "I(x > 0) / b",
    "group + h + x %in% (group + h)",
    "x:b + x:group",
    "relevel(factor(dose), ref = 2)",
    "relevel(factor(dose), ref = 0) + x + b + -b",
    "factor(k > 7) * factor(k > 3 & k < 6)",
]
frame, lines = pd.read_csv("../../../cases/terms.csv"), []
with tempfile.TemporaryDirectory() as folder:
    for terms in FORMULAS:
        path = Path(folder, "model.json")
        model = fit_data(frame, formula=f"y ~ {terms}", lower=0, method="Tobit", save=path)
        latent = model.predict(frame[:12]).latent_prediction.tolist()
        lines.append(json.dumps({"saved": json.loads(path.read_bytes()), "latent": latent}))
Path("formulas.json").write_text("[" + ",\n ".join(lines) + "]\n")
