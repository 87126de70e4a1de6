string name
string type
string[] features
float64[] values  # one for each feature
