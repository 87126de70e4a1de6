Block[] blocks
float64 size  # every block's edge length; 0 means 0.04
