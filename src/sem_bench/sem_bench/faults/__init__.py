"""The fault campaign: goals through a real graph, over a robot that misbehaves by a script."""
