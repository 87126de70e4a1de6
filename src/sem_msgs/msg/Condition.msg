# The blocks with these ids, or else of this color, or else all others, belong in the region.
string region  # table, tray, bin, near_bin or far_bin
string color
int32[] ids
