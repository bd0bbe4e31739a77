"""How the driving score falls as a sensor of your own gets worse."""

import evaluation
from simenv.sensors import Dropout, Sensor, WhiteNoise

sensor = Sensor((WhiteNoise(along_m=0.3, across_m=0.1, growth_per_m=0.02), Dropout(rate=0.05)), name="mine")
result = evaluation.compare(
    "kalman-cv", scenario="hard-brake", sensor=sensor, noise_scale=[0, 1, 2, 4], episodes=20, blame=False
)
print(
    result.rows.filter(scenario="all", metric="driving_score").select("noise_scale", "value", "low", "high")
)
