"""What both ends of a line keep, and give back to each other: contracts and meter readings."""
