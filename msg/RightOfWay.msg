# All the conditions on one robot. Each message replaces the one before.
uint64 revision
uint64 route_id  # the route that the robot was last heard on
uint64 offered_id  # the route on offer to it, or 0
Precedence[] precedences
string[] witnesses  # if one of them does not hear the planner either, the robot flies on without it
bool is_simulated  # a real robot ignores it then
