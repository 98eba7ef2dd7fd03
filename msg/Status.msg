# What a controller tells the fleet in every period. All is in the world frame.
builtin_interfaces/Time stamp
string robot
uint64 plan_id  # the plan that it follows or has finished; 0 once it has stopped
uint64 ready_id  # the plan that it holds for later, or 0
bool has_flown  # since its controller started
bool finished  # it has no more trajectory to fly
string fault  # why it cannot take part; empty if it can
string stop_reason  # why it last left a plan
float64[7] state  # x, y, z, yaw, vx, vy, vz
float64[3] destination

# For the neighbours' safety filters: time, forecast step, radius, downwash, whether it yields,
# reference position (3), queueing direction (3), and 13 forecast positions (39).
float64[50] intent
