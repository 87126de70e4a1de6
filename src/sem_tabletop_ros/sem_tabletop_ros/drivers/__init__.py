"""Clients of robot drivers: what every arm shares, and the drivers of position-controlled arms."""
