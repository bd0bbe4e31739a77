"""From the sensor's detections to the observation: track histories, and the predictor's forecast."""
