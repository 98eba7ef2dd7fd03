# What the operator wants of a robot. The robot keeps it, and repeats it to a planner that restarts.
uint32 mission  # a checksum of the goals, waypoints and formations that it refers to; 0 for none
string state  # of the task, as in docs/fleet-states.md
float64[3] goal  # NaN for wherever it comes to rest
uint32 waypoints_left  # the robot counts them down by itself
uint64 plan_id  # of the plan that is to meet them
string absence  # why it is out of service; empty if it is not
float64[3] goal_when_restored
int32 leg  # the formation ahead; after the last come the goals, and then -1
bool show_runs
uint64 shift  # names the journal of the fleet's jobs; 0 for none
