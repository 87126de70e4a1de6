string skill
float64[] params
float64 predicted_cost
float64 confidence  # the models' probability that no block ends somewhere worse than predicted
Scene predicted     # the state after this step
float64 cost        # observed; set only on executed steps
bool astray         # it was executed, and did not do what was predicted
string failure      # why this attempt failed; empty if the skill ran to its end
string[] arguments  # the params as text, with objects and choices by their names; only to be read
