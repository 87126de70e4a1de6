"""How the tabletop's states reach its networks."""
