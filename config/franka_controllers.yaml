# For franka.launch.py's controllers_yaml. The gains are those the simulator uses.
/**:
  controller_manager:
    ros__parameters:
      update_rate: 1000
      thread_priority: 98
      overruns: {manage: false, print_warnings: false}
      joint_state_broadcaster: {type: joint_state_broadcaster/JointStateBroadcaster}
      franka_robot_state_broadcaster:
        type: franka_robot_state_broadcaster/FrankaRobotStateBroadcaster
      fr3_arm_controller: {type: joint_trajectory_controller/JointTrajectoryController}

  joint_state_broadcaster:
    ros__parameters: {update_rate: 250}

  fr3_arm_controller:
    ros__parameters:
      joints: [fr3_joint1, fr3_joint2, fr3_joint3, fr3_joint4, fr3_joint5, fr3_joint6, fr3_joint7]
      # On the position interface the robot answers small discontinuities with a reflex.
      command_interfaces: [effort]
      state_interfaces: [position, velocity]
      # Unclamped, a jammed joint is given its full torque.
      gains:
        fr3_joint1: {p: 600.0, d: 30.0, u_clamp_min: -20.0, u_clamp_max: 20.0, antiwindup_strategy: none}
        fr3_joint2: {p: 600.0, d: 30.0, u_clamp_min: -25.0, u_clamp_max: 25.0, antiwindup_strategy: none}
        fr3_joint3: {p: 600.0, d: 30.0, u_clamp_min: -20.0, u_clamp_max: 20.0, antiwindup_strategy: none}
        fr3_joint4: {p: 600.0, d: 30.0, u_clamp_min: -20.0, u_clamp_max: 20.0, antiwindup_strategy: none}
        fr3_joint5: {p: 250.0, d: 10.0, u_clamp_min: -5.0, u_clamp_max: 5.0, antiwindup_strategy: none}
        fr3_joint6: {p: 150.0, d: 10.0, u_clamp_min: -6.0, u_clamp_max: 6.0, antiwindup_strategy: none}
        fr3_joint7: {p: 50.0, d: 5.0, u_clamp_min: -4.0, u_clamp_max: 4.0, antiwindup_strategy: none}
      constraints:
        # Without a goal time, a goal that misses its tolerance never ends.
        goal_time: 2.0
        # A ramp instead of a dead stop; controllers before 4.39 ignore it.
        decelerate_on_cancel: true
        fr3_joint1: {max_deceleration_on_cancel: 5.0}
        fr3_joint2: {max_deceleration_on_cancel: 5.0}
        fr3_joint3: {max_deceleration_on_cancel: 5.0}
        fr3_joint4: {max_deceleration_on_cancel: 5.0}
        fr3_joint5: {max_deceleration_on_cancel: 8.0}
        fr3_joint6: {max_deceleration_on_cancel: 8.0}
        fr3_joint7: {max_deceleration_on_cancel: 8.0}
