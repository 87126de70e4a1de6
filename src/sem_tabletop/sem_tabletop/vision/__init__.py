"""From an RGB-D frame to blocks and obstacles, and from those to the camera's pose."""
