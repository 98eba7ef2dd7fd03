# One robot's part of a plan.
std_msgs/Header header  # the stamp is the start time, common to the fleet
string robot
uint64 plan_id
string separation  # certified or by_controller
string[] absent  # robots that take no part, and that the plan treats as obstacles
Piece[] pieces
