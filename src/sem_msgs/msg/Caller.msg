# Who asks for a motion. Leave it empty when sending a goal by hand.
string owner    # the arm stops if this executor's heartbeat does
bool simulated  # a skill server that drives a real arm refuses the goal
