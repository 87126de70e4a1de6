int32 id
string color
geometry_msgs/Point position  # the centre, in the robot's base frame
float64 yaw                   # radians about z
geometry_msgs/Vector3 size    # along its own axes; zeros mean a cube of the scene's size
