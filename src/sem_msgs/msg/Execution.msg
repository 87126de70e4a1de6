# One skill that the robot has tried, however it ended. `sem learn --from` reads a bag of these.
builtin_interfaces/Time stamp
string world
bool simulated
string skill
float64[] params
string[] arguments  # the params as text, with objects and choices by their names
Scene start
Scene final
float64 cost
string failure      # why it gave up; empty if it ran to its end
string id           # the same in a bag and in the run folder, so that it counts once
bool interrupted    # cut short from outside, or its end was not seen: it says nothing of the skill
