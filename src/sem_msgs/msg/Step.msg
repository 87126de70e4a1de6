string skill
float64[] params
float64 predicted_cost
float64 confidence  # the models' probability that the step does what the plan needs of it
Scene predicted     # the state after this step
float64 cost        # observed; set only on executed steps
bool astray         # it was executed, and did not do what was predicted
string failure      # why this attempt failed; empty if the skill ran to its end
string[] arguments  # the params as text, with objects and choices by their names; only to be read
float64 miss_chance # in a stochastic world, how likely it is to end in another way by chance alone
string description  # what it is predicted to do, such as "soup to rack"; only to be read
string[] bystanders # what it is predicted to change that the goal does not name; only to be read
