# A fixture that a camera has found elsewhere than the workcell file has it.
string name
float64 x    # metres
float64 y
float64 yaw  # radians about its centre
