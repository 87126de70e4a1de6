geometry_msgs/Pose[] poses
float64 length
