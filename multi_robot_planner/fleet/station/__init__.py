"""What runs in the planner node: requests, and what each robot is to do."""
