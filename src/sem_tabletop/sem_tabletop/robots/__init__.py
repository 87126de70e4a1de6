"""Arms and grippers as data: a URDF, and a short file for what that lacks."""
