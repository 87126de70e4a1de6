# What skill_server's arm may be hiding, or may have moved out of sight.
bool away    # the arm is not at home
int32[] ids  # the blocks that it came near since it last was
