// The optimisers' iteration for a GPU, in up to six launches. interface.py specifies it, and cuda.py
// puts cuda_geometry.cuh before it.
//
// Every thread gathers what it needs, and adds in a fixed order, so a seed repeats. There are no
// includes and no shared memory, so that NVRTC needs no toolkit and a C++ compiler can run it too.

constexpr int ORDER = 6, SLOTS = 8, SIDES = 6, FIXED = 3, BAND = 5, GROUP = 8, BLOCKS = 32;
constexpr int PARTNERS_AT_ONCE = 16, DEEPEST_WALK = 64;
constexpr int TRANSPOSED = 4, ACCEL_GRAM = 8, DISTANCE = 9;
enum { OFFSET, LOW, HIGH, REFERENCE, DEVIATION, MEASURED, FORCE, REACTION, MULTIPLIER };

struct Body {
    Vec anchor;
    float radius, squash, buffer, longest_step, reach, height, free_end, closeness;
};

struct Limit {
    Box exempt;
    float lift, widening, order;
};

// One robot's contacts in one window, with the partners of one lane: those whose index leaves that
// remainder. Obstacles are in lane 0. A pair's multiplier is kept by the robot with the lower index.
struct Record {
    Vec pushes[ORDER];
    float penetration;
    int count, ids[SLOTS];
    float multipliers[SLOTS];
};

// What differs between the iterations that are launched together.
struct Turn {
    int number, parity;
    float enough, rho;
};

// All arrays and sizes of a task. cuda.py fills it in this order.
struct Fleet {
    const Body* bodies;
    const float *weights, *shares;
    const double* origin;
    const Shape* shapes;
    const float* tree;
    const long long *relaxed_first, *relaxed_others;
    const double* relaxed_distances;
    const float* matrices;
    const Limit* rules;
    const float* bounds;
    float* splines;
    Track* tracks;
    Box* boxes;
    int *heads, *links;  // a list of the robots in each lane and cell, which ends at -1
    int* extents;        // of the longest box along and across, as the bits of floats
    Record* records;     // twice: this iteration's, and the last one's
    float* pulls;        // of each limit, on the coefficients of its derivative
    float *steps, *totals, *residuals;
    int* deepest;  // the largest penetration in each iteration, as the bits of floats
    int robots, windows, lanes, size, width, limits, leaves, remembers, along, across, columns, rows;
    float left, bottom, density, keep, limit_keep;

    // An iteration that is skipped leaves its own at zero, so those after it are skipped too.
    __device__ bool is_over(Turn turn) const {
        return turn.number && __int_as_float(deepest[turn.number - 1]) < turn.enough;
    }
    __device__ float* spline(int robot, int row) const {
        return splines + (robot * (MULTIPLIER + 1LL + limits) + row) * 3 * width;
    }
    __device__ float* pull(int robot, int limit) const {
        return pulls + (robot * (long long)limits + limit) * 3 * width;
    }
    __device__ float entry(int matrix, int k, int offset) const {
        return matrices[(matrix * (2 * BAND + 1) + BAND + offset) * width + k];
    }
    // Row k of a matrix, between two offsets from its diagonal, times a row of a spline.
    __device__ Vec product(int matrix, int k, int first, int last, const float* row) const {
        Vec total = {};
        for (int d = k + first < 0 ? -k : first; d <= last && k + d < size; ++d)
            total = total + read(row, k + d) * entry(matrix, k, d);
        return total;
    }
    __device__ Vec read(const float* row, int k) const {
        return {row[k], row[width + k], row[2 * width + k]};
    }
    __device__ void write(float* row, int k, Vec value) const {
        row[k] = value.x, row[width + k] = value.y, row[2 * width + k] = value.z;
    }
    __device__ Vec coefficient(int robot, int k) const {
        return read(spline(robot, REFERENCE), k) + read(spline(robot, DEVIATION), k);
    }
    __device__ int cell(float place, float first, int count) const {
        float index = (place - first) * density;
        return index > 0.0f ? (int)fminf(index, count - 1.0f) : 0;
    }
    __device__ Record& record(int parity, int window, int lane, int robot) const {
        return records[((parity * windows + window) * (long long)lanes + lane) * robots + robot];
    }
    __device__ int* heads_of(int window, int lane) const {
        return heads + (window * (long long)lanes + lane) * rows * columns;
    }
    // As in model/margins.py.
    __device__ float required(int robot, int other, float usual) const {
        for (long long low = relaxed_first[robot], high = relaxed_first[robot + 1]; low < high;) {
            long long middle = (low + high) / 2;
            if (relaxed_others[middle] == other) return fminf(usual, relaxed_distances[middle]);
            relaxed_others[middle] < other ? low = middle + 1 : high = middle;
        }
        return usual;
    }
};

__device__ inline int thread_index() { return blockIdx.x * blockDim.x + threadIdx.x; }

__device__ void sample_window(const Fleet& f, int i, int window) {
    const int own = window * f.robots + i;
    const Body body = f.bodies[i];
    Track track = {};
    for (int k = 0; k < ORDER; ++k) {
        Vec coefficient = f.coefficient(i, window + k);
        const float* weights = f.weights + (window * ORDER + k) * SAMPLES;
        for (int t = 0; t < SAMPLES; ++t) track.at[t] = track.at[t] + coefficient * weights[t];
    }
    Box box = {track.at[0], track.at[0]};
    for (int t = 1; t < SAMPLES; ++t)
        box = {smaller(box.low, track.at[t]), larger(box.high, track.at[t])};
    const Vec pad = {body.reach, body.reach, body.height};
    box = {body.anchor + box.low - pad, body.anchor + box.high + pad};
    f.tracks[own] = track, f.boxes[own] = box;
    int cell = f.cell(box.low[f.across], f.bottom, f.rows) * f.columns;
    cell += f.cell(box.low[f.along], f.left, f.columns);
    f.links[own] = atomicExch(f.heads_of(window, i % f.lanes) + cell, i);
    atomicMax(f.extents + 2 * window, __float_as_int((box.high - box.low)[f.along]));
    atomicMax(f.extents + 2 * window + 1, __float_as_int((box.high - box.low)[f.across]));
}

// What one thread of push_contacts works on.
struct Pushing {
    const Fleet& f;
    int window, lane, robot, parity;
    float rho;
    Record record;

    // The contact's distance is from where the pair would just be clear.
    __device__ void add(Contact contact, int owner, int other, int end, float buffer, float factor) {
        const float* shares = f.shares + (window * (SAMPLES + 1) + contact.step) * GROUP;
        float weights[ORDER], mobility = 0.0f;
        for (int c = 0; c < ORDER; ++c) {
            weights[c] = shares[c] + (shares[GROUP + c] - shares[c]) * contact.fraction;
            if (window + c >= FIXED && window + c < end) mobility += weights[c];
        }
        buffer *= mobility;
        float depth = buffer - contact.distance, multiplier = 0.0f;
        if (f.remembers) {
            const Record& before = f.record(1 - parity, window, other < 0 ? 0 : other % f.lanes, owner);
            for (int slot = 0; slot < before.count; ++slot)
                if (before.ids[slot] == other) multiplier = before.multipliers[slot];
            multiplier = fmaxf(f.keep * multiplier + rho * depth, 0.0f);
            if (owner == robot && multiplier > 0.0f && record.count < SLOTS) {
                record.ids[record.count] = other, record.multipliers[record.count++] = multiplier;
            }
        }
        Vec push = contact.normal * (factor * fmaxf(multiplier + rho * depth, 0.0f));
        for (int c = 0; c < ORDER; ++c) record.pushes[c] = record.pushes[c] + push * weights[c];
        record.penetration = fmaxf(record.penetration, depth / (buffer + 1e-7f));
    }

    // The robots with the lowest indices from `first` on whose boxes meet its own, in order.
    __device__ int find_partners(int first, int* found) const {
        const Box* boxes = f.boxes + window * f.robots;
        const Box box = boxes[robot];
        const float longest = __int_as_float(f.extents[2 * window]);
        const float widest = __int_as_float(f.extents[2 * window + 1]);
        const int low = f.cell(box.low[f.along] - longest, f.left, f.columns);
        const int high = f.cell(box.high[f.along], f.left, f.columns);
        const int top = f.cell(box.high[f.across], f.bottom, f.rows);
        int count = 0;
        for (int row = f.cell(box.low[f.across] - widest, f.bottom, f.rows); row <= top; ++row)
            for (int column = low; column <= high; ++column) {
                int j = f.heads_of(window, lane)[row * f.columns + column];
                for (; j >= 0; j = f.links[window * f.robots + j]) {
                    if (j < first || j == robot || gap(box, boxes[j]) > 0.0f) continue;
                    if (count == PARTNERS_AT_ONCE && j > found[count - 1]) continue;
                    int slot = count < PARTNERS_AT_ONCE ? count++ : count - 1;
                    for (; slot > 0 && found[slot - 1] > j; --slot) found[slot] = found[slot - 1];
                    found[slot] = j;
                }
            }
        return count;
    }

    __device__ void push_from_robot(int other) {
        const int i = robot < other ? robot : other, j = robot + other - i;
        const Body a = f.bodies[i], b = f.bodies[j];
        const int end = (int)fmaxf(a.free_end, b.free_end);
        if (end <= window) return;
        const Track* tracks = f.tracks + window * f.robots;
        const float squash = fminf(a.squash, b.squash), buffer = a.buffer + b.buffer;
        Track offsets;
        for (int t = 0; t < SAMPLES; ++t)
            offsets.at[t] =
                squashed(tracks[i].at[t] - tracks[j].at[t] + (a.anchor - b.anchor), squash);
        Contact contact = closest(offsets);
        if (contact.distance > a.radius + b.radius + 2.0f * buffer) return;
        contact.distance -= f.required(i, j, a.radius + b.radius);
        contact.normal = squashed(contact.normal, 1.0f / squash);
        add(contact, i, j, end, buffer, i == robot ? 1.0f : -1.0f);
    }

    __device__ void push_from_obstacles() {
        const Body body = f.bodies[robot];
        const int end = (int)body.free_end;
        if (end <= window) return;
        const Box box = f.boxes[window * f.robots + robot];
        const Track track = f.tracks[window * f.robots + robot];
        const float buffer = 2.0f * body.buffer, reach = body.radius + 2.0f * buffer;
        Contact deepest[SIDES];
        for (int side = 0; side < SIDES; ++side) deepest[side].distance = FAR;
        int waiting[DEEPEST_WALK], count = f.leaves;
        while (count >= GROUP) count /= GROUP;
        for (int k = 0; k < count; ++k) waiting[k] = count + k;
        while (count) {
            const int group = waiting[--count];
            for (int k = 0; k < GROUP; ++k) {
                const float* c = f.tree + group * 6LL * GROUP + k;
                const Box bounds = {{c[0], c[GROUP], c[2 * GROUP]},
                                    {c[3 * GROUP], c[4 * GROUP], c[5 * GROUP]}};
                if (gap(box, bounds) > buffer) continue;
                const int node = GROUP * group + k, row = node - f.leaves;
                if (row < 0) {
                    waiting[count++] = node;
                    continue;
                }
                Contact contact =
                    contact_with(LocalShape(f.shapes[row], f.origin, body.anchor), track, reach);
                if (contact.distance >= reach) continue;
                contact.distance -= f.required(robot, -1 - row, body.radius);
                Contact& known = deepest[side_of(contact.normal)];
                if (contact.distance < known.distance) known = contact;
            }
        }
        // An obstacle does not give way, so the robot takes both halves of the push.
        for (int side = 0; side < SIDES; ++side)
            if (deepest[side].distance < FAR)
                add(deepest[side], robot, -1 - side, end, buffer, 2.0f);
    }
};

// A thread for each robot, lane and window.
extern "C" __global__ void push_contacts(Fleet f, Turn turn) {
    const int i = thread_index() % f.robots, lane = thread_index() / f.robots % f.lanes;
    const int window = thread_index() / f.robots / f.lanes;
    if (window >= f.windows || f.is_over(turn)) return;
    Pushing own = {f, window, lane, i, turn.parity, turn.rho, {}};
    int partners[PARTNERS_AT_ONCE], count = PARTNERS_AT_ONCE;
    for (int first = 0; count == PARTNERS_AT_ONCE;) {
        count = own.find_partners(first, partners);
        for (int k = 0; k < count; ++k) own.push_from_robot(partners[k]), first = partners[k] + 1;
    }
    if (!lane) own.push_from_obstacles();
    f.record(turn.parity, window, lane, i) = own.record;
}

// What a value has beyond a limit, and the share of the limit that this is.
__device__ Vec beyond(Vec value, const Limit& limit, float bound, float* share) {
    const float slope = bound * limit.widening, allowed = bound + slope * value.z;
    value.z += limit.lift;
    value = value - smaller(larger(value, limit.exempt.low), limit.exempt.high);
    const float size = sqrtf(dot(value, value)) + 1e-12f, over = fmaxf(size - allowed, 0.0f);
    *share = over / (bound - limit.lift);
    return (value * (1.0f / size) - Vec{0.0f, 0.0f, slope}) * (over / (1.0f + slope * slope));
}

// It leaves the excess at this coefficient in `steps`.
__device__ void project_limits(const Fleet& f, int i, int k, const float* gains) {
    const bool is_live = k < f.bodies[i].free_end + ORDER;
    float excess = 0.0f, share;
    for (int limit = 0; is_live && limit < f.limits; ++limit) {
        const Limit rule = f.rules[limit];
        const int order = (int)rule.order;
        const float bound = f.bounds[i * f.limits + limit], gain = gains[limit];
        if (bound >= FAR) continue;
        Vec value = {};
        if (!order) value = f.read(f.spline(i, DEVIATION), k) + f.read(f.spline(i, OFFSET), k);
        for (int d = 0; order && d <= order && k + d < f.size; ++d)
            value = value + f.coefficient(i, k + d) * f.entry(order, k, d);
        beyond(value, rule, bound, &share);
        excess = fmaxf(excess, share);
        float* multipliers = f.spline(i, MULTIPLIER + 1 + limit);
        const Vec before = f.read(multipliers, k) * f.limit_keep;
        const Vec shifted = value + before * (1.0f / gain);
        const Vec after = beyond(shifted, rule, bound, &share) * gain;
        f.write(multipliers, k, after);
        f.write(f.pull(i, limit), k, before - after * 2.0f);
    }
    f.steps[i * 3LL * f.width + k] = excess;
}

// A thread for each robot and window, if contacts count. Then one for each coefficient and robot.
extern "C" __global__ void prepare(Fleet f, Turn turn, const float* gains) {
    const int own = thread_index(), rest = own - (turn.rho > 0.0f) * f.robots * f.windows;
    if (f.is_over(turn)) return;
    if (rest < 0)
        sample_window(f, own % f.robots, own / f.robots);
    else if (f.limits && rest < f.robots * f.size)
        project_limits(f, rest / f.size, rest % f.size, gains);
}

// The gradient of a robot's cost.
__device__ Vec cost_slope(const Fleet& f, int i, int k) {
    const float* deviation = f.spline(i, DEVIATION);
    if (const float closeness = f.bodies[i].closeness)
        return f.product(DISTANCE, k, -BAND, BAND, deviation) * closeness;
    Vec slope = {};
    for (int d = k < BAND ? -k : -BAND; d <= BAND - 2 && k + d < f.size; ++d) {
        float weight = 0.0f;
        for (int back = 0; back <= 2 && back <= k && d + back <= BAND; ++back)
            weight += f.entry(TRANSPOSED + 2, k, -back) * f.entry(ACCEL_GRAM, k - back, d + back);
        slope = slope + f.product(2, k + d, 0, 2, deviation) * weight;
    }
    return slope;
}

// A thread for each coefficient and robot. It also empties the cells for the next iteration.
extern "C" __global__ void find_forces(Fleet f, Turn turn) {
    const int i = thread_index() / f.size, k = thread_index() % f.size;
    const int windows = turn.rho > 0.0f ? f.windows : 0, cells = f.lanes * f.rows * f.columns;
    if (i >= f.robots || f.is_over(turn)) return;
    if (k < windows) {
        for (int cell = i; cell < cells; cell += f.robots) f.heads_of(k, 0)[cell] = -1;
        if (i == 0) f.extents[2 * k] = f.extents[2 * k + 1] = 0;
    }
    Vec force = {};
    for (int window = k >= ORDER ? k - ORDER + 1 : 0; window <= k && window < windows; ++window)
        for (int lane = 0; lane < f.lanes; ++lane)
            force = force + f.record(turn.parity, window, lane, i).pushes[k - window];
    if (!f.remembers) {
        const Vec multiplier = f.read(f.spline(i, MULTIPLIER), k) * f.keep + force;
        f.write(f.spline(i, MULTIPLIER), k, multiplier);
        force = force + multiplier;
    }
    for (int limit = 0; limit < f.limits; ++limit) {
        const int order = (int)f.rules[limit].order;
        force = force + f.product(TRANSPOSED + order, k, -order, 0, f.pull(i, limit));
    }
    force = force + f.read(f.spline(i, REACTION), k);
    f.write(f.spline(i, FORCE), k, force - cost_slope(f, i, k));
    if (k > 0) return;
    float deepest = 0.0f, when = 0.0f, excess = 0.0f;
    for (int window = 0; window < windows; ++window)
        for (int lane = 0; lane < f.lanes; ++lane) {
            const float here = f.record(turn.parity, window, lane, i).penetration;
            if (here > deepest) deepest = here, when = window;
        }
    for (int c = 0; f.limits && c < f.size; ++c)
        excess = fmaxf(excess, f.steps[i * 3LL * f.width + c]);
    atomicMax(f.deepest + turn.number, __float_as_int(deepest));
    f.residuals[i] = deepest, f.residuals[f.robots + i] = when;
    f.residuals[2 * f.robots + i] = excess;
}

// A thread for each coefficient and block of robots.
extern "C" __global__ void add_up_forces(Fleet f, Turn turn) {
    const int k = thread_index() % f.size, block = thread_index() / f.size;
    if (block >= BLOCKS || f.is_over(turn)) return;
    Vec total = {};
    for (int i = block; i < f.robots; i += BLOCKS) total = total + f.read(f.spline(i, FORCE), k);
    f.write(f.totals + block * 3 * f.width, k, total * (1.0f / f.robots));
}

// In place, from `first` on by `stride`: each result is a blend of its value and those before it.
__device__ void substitute(float* values, const float* factor, int first, int count, int stride) {
    float before[BAND] = {};
    for (int k = first; count > 0; k += stride, --count) {
        float result = values[k] * factor[k * ORDER];
        for (int d = BAND - 1; d >= 0; --d) result += before[d] * factor[k * ORDER + 1 + d];
        for (int d = BAND - 1; d > 0; --d) before[d] = before[d - 1];
        values[k] = before[0] = result;
    }
}

// A thread for each axis and robot. One more robot may stand for the fleet's mean.
extern "C" __global__ void solve_steps(Fleet f, Turn turn, const float* factors, int has_mean) {
    const int i = thread_index() / 3, row = thread_index() % 3 * f.width;
    if (i >= f.robots + has_mean || f.is_over(turn)) return;
    const bool is_mean = i == f.robots;
    const int end = is_mean ? f.size - FIXED : (int)f.bodies[i].free_end;
    float* step = f.steps + i * 3LL * f.width + row;
    for (int k = 0; k < f.size; ++k) {
        float mean = 0.0f;
        for (int block = 0; block < BLOCKS * has_mean; ++block)
            mean += f.totals[block * 3 * f.width + row + k];
        step[k] = k < FIXED || k >= end ? 0.0f : is_mean ? mean : f.spline(i, FORCE)[row + k] - mean;
    }
    const float* factor = factors + is_mean * 2 * f.size * ORDER;
    substitute(step, factor, FIXED, end - FIXED, 1);
    substitute(step, factor + f.size * ORDER, end - 1, end - FIXED, -1);
}

// A thread for each robot.
extern "C" __global__ void take_steps(Fleet f, Turn turn, float gain, float inertia,
                                      float step_share, int has_mean) {
    const int i = thread_index();
    if (i >= f.robots || f.is_over(turn)) return;
    float *step = f.steps + i * 3LL * f.width, *shared = f.steps + f.robots * 3LL * f.width;
    float *deviation = f.spline(i, DEVIATION), *measured = f.spline(i, MEASURED), size = 1e-12f;
    for (int k = 0; k < 3 * f.width; ++k) {
        step[k] += (has_mean ? shared[k] : 0.0f) + (deviation[k] - measured[k]) * inertia;
        size = fmaxf(size, fabsf(step[k]));
    }
    const float allowed = fminf(step_share * f.bodies[i].longest_step / size, 1.0f);
    for (int k = 0; k < 3 * f.width; ++k) {
        measured[k] = deviation[k];
        const float low = f.spline(i, LOW)[k], high = f.spline(i, HIGH)[k];
        const float after = deviation[k] + step[k] * allowed;
        const float shifted = after - f.spline(i, REACTION)[k] / gain;
        f.spline(i, REACTION)[k] = (fminf(fmaxf(shifted, low), high) - shifted) * gain;
        deviation[k] = fminf(fmaxf(after, low), high);
    }
    for (int k = 0; allowed < 1.0f && k < (1 + f.limits) * 3 * f.width; ++k)
        f.spline(i, MULTIPLIER)[k] *= allowed;
}
