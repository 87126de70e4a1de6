# What is wanted of the blocks with these ids, or else of this color, or else all others.
string region  # one of the workcell's; may be empty if on or next_to is set
string color
int32[] ids
int32 on -1       # the id of the block to rest on
int32 next_to -1  # the id of the block to be within 3 cm of
