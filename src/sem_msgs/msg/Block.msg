int32 id
string color
geometry_msgs/Point position  # the centre, in the robot's base frame
