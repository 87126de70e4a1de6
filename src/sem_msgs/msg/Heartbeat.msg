string owner  # differs for each executor process
bool busy     # it has a goal, and so owns the arm
