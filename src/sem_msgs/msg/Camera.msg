float64[16] pose  # row by row; in the base frame, or in the hand's
bool on_hand
float64[4] field  # the least x / z and y / z that it sees, and then the greatest
