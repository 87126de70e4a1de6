# What skill_server is doing with the arm, so that block_detector can read the pictures.
builtin_interfaces/Time stamp
bool busy              # a skill is moving objects
bool looking           # the arm goes from view to view
bool renew             # a goal begins, so what is not in view must be seen again
Block[] vacated        # boxes that objects have been taken from
Block[] load           # what the hand holds, where it was at these angles:
float64[] load_angles
