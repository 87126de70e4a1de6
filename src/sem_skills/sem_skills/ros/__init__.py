"""Skills on a robot: their action servers, the Franka client and the twin."""
