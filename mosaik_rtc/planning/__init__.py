"""What sees the future: the day-ahead planner and the offline optimum."""
