Block[] blocks
float64 size       # the edge length of blocks that give none; 0 means 0.04
Block[] obstacles  # upright boxes; id and color are not used
Object[] objects   # in a world other than the tabletop, in place of the above
Block[] unseen     # boxes that the camera cannot see into; nothing is put there
Relation[] relations  # those that hold between the objects
geometry_msgs/Point[<=1] hand  # where the hand is, if it may stay out between steps
Shift[] shifts     # the fixtures that are not where the workcell file has them
