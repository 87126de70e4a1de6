Scene start
Step[] steps
float64 predicted_cost
