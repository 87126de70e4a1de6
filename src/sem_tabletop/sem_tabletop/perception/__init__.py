"""From a detector's frames to blocks that can be planned with."""
