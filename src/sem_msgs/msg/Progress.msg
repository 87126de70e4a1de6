# The plan to show.
builtin_interfaces/Time stamp
Plan plan
int32 running_step  # an index into the steps; -1 for a preview, their count when all have run
string outcome      # once its goal has ended: "goal reached", or why not
bool failed         # whether the outcome is a failure
