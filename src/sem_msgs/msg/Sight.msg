# block_detector's answer to an Activity, once every camera has shown the arm at rest since.
builtin_interfaces/Time answers  # that Activity's stamp
uint8[] space      # the unseen voxels, a bit each, compressed with zlib
Block[] objects
Block[] obstacles
Block[] hidden     # parts of the surfaces
Camera[] cameras
Shift[] shifts
string problem     # why the pictures cannot be trusted
