# A box that holds the centres of the blocks in the region.
string name
geometry_msgs/Point min
geometry_msgs/Point max
float64 yaw  # radians by which the box is then turned about its centre
