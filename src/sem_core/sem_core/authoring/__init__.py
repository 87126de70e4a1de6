"""For the authors of worlds: a Gymnasium adapter, and a checker."""
