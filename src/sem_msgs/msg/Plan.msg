Scene start
Step[] steps
float64 predicted_cost
string goal  # in words; only to be read
