# One robot's part of a plan.
std_msgs/Header header  # the stamp is the start time, common to the plan's robots
string robot
uint64 plan_id
string separation  # certified or by_controller
string[] absent  # robots that take no part, and that the plan treats as obstacles
Piece[] pieces

# Without right of way, all robots but the absent fly by the clock, and stop together.
bool by_right_of_way  # its conditions come on <robot>/right_of_way
uint64 previous_id  # the route that it branches from in flight; 0 from rest
float64 branch  # the phase on that route at which it does
float64[] waypoints  # the phases at which it is done with each that it has left; inf for never
bool is_simulated  # a real robot ignores it then
