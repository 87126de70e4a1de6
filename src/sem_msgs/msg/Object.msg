string name
string type
string[] features
float64[] values  # one for each feature
string[] labels   # empty, or for each feature its value's name if it has one, which goes first
