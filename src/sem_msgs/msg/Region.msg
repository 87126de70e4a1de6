# A box that holds the centres of the blocks in the region.
string name
geometry_msgs/Point min
geometry_msgs/Point max
