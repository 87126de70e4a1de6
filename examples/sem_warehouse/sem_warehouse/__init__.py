"""A robot that carries totes over a map, with a battery, a door and room for two."""
