"""What skills are built from: room for the hand, routes, carrying, and handles."""
