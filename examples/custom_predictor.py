"""A predictor of your own: simenv compare --predictor examples/custom_predictor.py,kalman-cv"""

import numpy as np


class AverageVelocity:
    """Extends each track at its mean velocity over the last second."""

    def predict_points(self, history, dt, horizon):
        """From positions [scene, vehicle, history, 2] to positions [scene, vehicle, horizon, 2]."""
        back = round(1.0 / dt)
        step = (history[:, :, -1:] - history[:, :, -1 - back : -back]) / back
        return history[:, :, -1:] + step * np.arange(1, horizon + 1)[:, None]


if __name__ == "__main__":
    import evaluation
    import predictors

    predictors.check_predictor(AverageVelocity)
    result = evaluation.compare(
        [AverageVelocity, "kalman-cv"], scenario="cut-in", sensor="lidar", episodes=20
    )
    print(*result.verdict, sep="\n")
