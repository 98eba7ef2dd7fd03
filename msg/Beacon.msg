# What the planner tells one robot in every period, or less often while that is idle.
# It repeats all that stands, so none is lost.
builtin_interfaces/Time stamp
float64 echo  # the stamp, in s, of the last status heard from the robot
float64 heard_at  # when that was, in s on the planner's clock
uint64 recalled_id  # stop, and give up every route up to this one
bool halted  # latch a halt
float64 cleared_halt  # clear the halt whose halted_at this is
uint64 retry_id  # when it rises: take part again after a stall or a landing
uint64 land_id  # when it rises: come straight down
bool removed  # command zero while standing, so that the robot can be carried away
float64[] halt_stamps  # when the last halts were published; a copy that comes now is late
TaskRecord task
bool is_idle  # the robot need not send every status, and only those are answered
float64[] robots_near  # of each within its sensor's range: position, velocity and radius
bool is_simulated  # a real robot ignores it then
