import os

import numpy as np


def predict(values, at):
    with open(os.environ["RUN_LOG"], "a") as log:  # noqa: PTH123
        print(values["final"], values["rate"], file=log)
    return {"plate": values["final"] * (1 - np.exp(-values["rate"] * at["plate"]))}
