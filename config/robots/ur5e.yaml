# The Universal Robots UR5e, under position control.
urdf: package://airo_models/arms/ur5e/ur5e.urdf
flange: tool0
driver: ur
