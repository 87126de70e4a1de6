# One skill that has run, to its end or to a failure. `sem learn --from` reads a bag of these.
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
