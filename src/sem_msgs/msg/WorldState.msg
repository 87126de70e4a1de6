std_msgs/Header header         # the stamp of the newest detections
builtin_interfaces/Time since  # the stamp of the oldest detection that went into the scene
Scene scene                    # last known positions, by rising id
string problem                 # why the scene must not be acted on; empty once all is at rest
builtin_interfaces/Time reset  # when this scene began, if the last one was reset
Block[] newcomers              # what a moving arm must heed at once, however briefly it has been seen
