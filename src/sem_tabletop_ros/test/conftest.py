from sem_planner_ros import interfaces

# Test modules import the interfaces, so they are built before collection.
interfaces.environment()
