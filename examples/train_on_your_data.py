"""Fine-tunes a shipped model on a recording: python examples/train_on_your_data.py FILE [STEPS]"""

import sys

import evaluation

data, steps = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 300
settings = {"steps": steps, "learning_rate": 1e-3, "validations": 2}
evaluation.train("iaknn", "tuned.safetensors", data=data, init="shipped", settings=settings, overwrite=True)
result = evaluation.score(["iaknn", "tuned.safetensors"], data=data, split="test", samples=2000)
print(result.rows.filter(metric="rmse", horizon_s=5).select("predictor", "value", "low", "high"))
