int32 id
string color
geometry_msgs/Point position  # the centre, in the robot's base frame
float64 yaw                   # radians about z
geometry_msgs/Vector3 size    # along its own axes; zeros mean a cube of the scene's size
# The rest describes an everyday object, and is left empty for a plain block.
string label
string shape                  # box, cylinder, bowl or mesh
float64 mass                  # in kilograms; 0 means a usual one
float64 tilt                  # radians from upright, towards the direction yaw
float64 spin                  # radians about its own z, before it is tilted
geometry_msgs/Point[] hull    # a mesh's convex hull, from its centre
geometry_msgs/Polygon[] parts # the corners of each convex part, if the mesh is not convex
float64 max_tilt              # radians from upright within which it is carried; 0 means any
