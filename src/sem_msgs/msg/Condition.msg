# What is wanted of the objects with these ids, this label or this color, or else of all others.
# For `not`, `any` and `others`, send the text of a task file as the `goal`.
string region  # one of the workcell's; may be empty if something else is asked
string color
int32[] ids
int32 on -1       # the id of the block to rest on
int32 next_to -1  # the id of the block to be within 3 cm of
string label
int32 inside -1   # the id of the bowl to be in
bool upright
float64[<=2] at   # the x and y to be at, or nothing
float64 within    # metres from there; 0 means 0.01
bool optional     # it is no error if no object matches
float64[<=1] yaw  # the yaw to have `at` that place, or nothing
