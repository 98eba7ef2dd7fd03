# What a controller tells the fleet in every period, or less often while it is idle. All is in the world frame.
builtin_interfaces/Time stamp
string robot
uint64 plan_id  # the plan that it follows or has finished; 0 once it has stopped
uint64 ready_id  # the plan that it holds for later, or 0
bool has_flown  # since its controller started
bool finished  # it has no more trajectory to fly
string fault  # why it cannot take part; empty if it can
string stop_reason  # why it last left a plan
float64[7] state  # x, y, z, yaw, vx, vy, vz
float64[2] tilt  # roll and pitch
float64[3] destination
string odometry_frame
bool is_simulated  # whether it runs on /clock
uint32[3] digests  # checksums of its scenario: the fleet, its start if it relies on that, its goal
TaskRecord task

# For the neighbours' safety filters: time, forecast step, radius, downwash, whether it yields,
# reference position (3), queueing direction (3), and 13 forecast positions (39).
float64[50] intent

# Right of way. A phase is the time along a route in s, and the pace is its rate.
uint64 route_id  # the last route that it took; unlike plan_id, it stays after a stop
uint64 declined_id  # the last route that it will never take
uint64 held_revision  # it obeys every condition up to this revision
float64 cleared  # the phase that its body has passed; beyond the end once it has arrived
float64 phase
float64 pace
float64 reach  # the phase up to which it goes on if this status is echoed, and no later one
string waits_for  # the robot that it is stopping for, if any
bool wants_news  # it does not hear that robot

# Times are in s on the robot's own clock, and 0 for never.
float64 halted_at  # of the halt that is latched
float64 started_at  # when its controller did
float64 orphaned_at  # when it last did not hear the planner

# What it has measured, in s and m/s.
float64 echo_age  # of the last status that the planner echoed
float64 round_trip
float64 clock_offset  # the planner's clock less its own
float64 response_time  # 0 from a controller that knows no right of way
float64[3] wind

float64 halt_stamp  # when the last halt that it heard was published, on the publisher's clock
float64 charge  # of its battery, from 0 to 1; 0 if that is not measured
float64 driver_timeout  # its parameters
float64 land_after
float64 least_margin
float64 max_accel  # that it can follow, if that is less than its scenario says; or else 0
bool lands_alone  # whether it comes down without its controller
string flight_state  # not in control, landed, taking off, flying or driving; empty until known
