# A virtual tube, from which every robot derives its own trajectory.
# Its size does not depend on the number of robots. Arrays are flattened row by row.
std_msgs/Header header  # the stamp is the start time
uint64 plan_id  # stays the same while the tube is extended in flight
uint32 committed  # segments in known free space; robots stop at their end
float64 max_speed
float64 max_accel
float64[6] box  # low and high corner round the starts
float64[] durations  # per segment
float64[] spheres  # segments x (x, y, z, radius)
float64[] boundaries  # 8 trajectories x segments x 6 control points x 3
float64[] region_vertices  # regions x 4 x 3, in the unit box
float64[] region_scales  # regions x 4: the time scale at each vertex
uint32[] region_children  # regions x (first child, one past the last)
bool open_ended  # robots end where their blends do, and a certified plan takes them on
bool has_formula  # robots work their time scales out; the regions are then undivided
bool is_simulated  # a real robot ignores it then
