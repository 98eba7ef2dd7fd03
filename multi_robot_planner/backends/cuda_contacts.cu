// The contact kernel for a GPU; interface.py specifies it and cpu.py is its twin.
//
// A thread owns one robot in one window. It gathers its own pushes, so there are no atomics, and
// both robots of a pair compute the same numbers. The file has no includes, so that NVRTC compiles
// it without a toolkit and a C++ compiler can run it on the host.

struct Vec {
    double x, y, z;
};

__device__ inline Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
__device__ inline Vec operator-(Vec a, Vec b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
__device__ inline Vec operator*(Vec a, double k) { return {a.x * k, a.y * k, a.z * k}; }
__device__ inline double dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
__device__ inline Vec squashed(Vec a, double k) { return {a.x, a.y, a.z * k}; }

// The search along a segment, as in model/distances.py.
constexpr int MOST_CUTS = 12;
constexpr double TIGHT = 1e-4;

struct Body {
    double radius, squash, buffer;
};

struct Shape {
    Vec center, half;
    double disc, ball, cos, sin;
};

template <typename Real> struct Box {
    Real x0, y0, z0, x1, y1, z1;
};

template <typename Real> __device__ inline bool overlaps(const Box<Real>& a, const Box<Real>& b) {
    return a.x0 <= b.x1 && a.x1 >= b.x0 && a.y0 <= b.y1 && a.y1 >= b.y0 && a.z0 <= b.z1 &&
           a.z1 >= b.z0;
}

// One robot's samples within one window.
struct Track {
    const Vec* first;
    int stride;
    __device__ Vec operator[](int k) const { return first[k * stride]; }
};

__device__ Box<double> box_of(Track track, int samples, Vec origin, Vec pad) {
    Vec low = track[0], high = low;
    for (int k = 1; k < samples; ++k) {
        Vec p = track[k];
        low = {fmin(low.x, p.x), fmin(low.y, p.y), fmin(low.z, p.z)};
        high = {fmax(high.x, p.x), fmax(high.y, p.y), fmax(high.z, p.z)};
    }
    low = low - origin - pad;
    high = high - origin + pad;
    return {low.x, low.y, low.z, high.x, high.y, high.z};
}

// The offset as a unit vector. Dead centre has no direction, so there keep to the right.
__device__ Vec direction(Vec offset, Vec travel) {
    double length = sqrt(dot(offset, offset));
    if (length > 1e-9) return offset * (1.0 / length);
    double flat = sqrt(travel.x * travel.x + travel.y * travel.y);
    if (flat > 1e-12) return {travel.y / flat, -travel.x / flat, 0.0};
    return {copysign(1.0, travel.z), 0.0, 0.0};
}

// Signed distance to the quadrant a, b <= 0 in x, and its partial derivatives in y and z.
__device__ Vec corner(double a, double b) {
    if (a > 1e-100 && b > 1e-100) {
        double length = sqrt(a * a + b * b);
        return {length, a / length, b / length};
    }
    return a >= b ? Vec{a, 1.0, 0.0} : Vec{b, 0.0, 1.0};
}

struct Tangent {
    double s, distance, slope;
    Vec normal;
};

__device__ Tangent tangent(const Shape& shape, Vec position, Vec step, double s) {
    Vec p = position - shape.center;
    double u = shape.cos * p.x + shape.sin * p.y, v = shape.cos * p.y - shape.sin * p.x;
    Vec flat = corner(fabs(u) - shape.half.x, fabs(v) - shape.half.y);
    Vec solid = corner(flat.x - shape.disc, fabs(p.z) - shape.half.z);
    double du = copysign(flat.y * solid.y, u), dv = copysign(flat.z * solid.y, v);
    Vec normal = {shape.cos * du - shape.sin * dv, shape.sin * du + shape.cos * dv,
                  copysign(solid.z, p.z)};
    return {s, solid.x - shape.ball, dot(normal, step), normal};
}

// Where a segment is nearest to a shape, by crossing the tangents of the convex distance.
__device__ Tangent nearest_on_segment(const Shape& shape, Vec a, Vec b, double enough) {
    Vec step = b - a;
    Tangent left = tangent(shape, a, step, 0.0);
    if (left.slope >= 0.0) return left;
    Tangent right = tangent(shape, b, step, 1.0);
    if (right.slope <= 0.0) return right;
    double s = 0.0, lower = 0.0;
    for (int k = 0; k < MOST_CUTS; ++k) {
        s = (right.distance - left.distance + left.slope * left.s - right.slope * right.s) /
            (left.slope - right.slope);
        lower = left.distance + left.slope * (s - left.s);
        if (lower >= enough || fmin(left.distance, right.distance) - lower < TIGHT * enough) break;
        Tangent middle = tangent(shape, a + step * s, step, s);
        (middle.slope < 0.0 ? left : right) = middle;
    }
    double blend = left.slope / (left.slope - right.slope);
    return {s, lower, 0.0, left.normal + (right.normal - left.normal) * blend};
}

// The first shape after `previous` whose box meets `box`, or -1.
__device__ int next_shape(const Box<double>* tree, int leaves, int previous, Box<double> box) {
    int node = previous < 0 ? 1 : leaves + previous;
    for (bool skip = previous >= 0;; skip = false) {
        if (!skip && overlaps(tree[node], box)) {
            if (node >= leaves) return node - leaves;
            node *= 2;
            continue;
        }
        while (node & 1) node >>= 1;
        if (node == 0) return -1;
        ++node;
    }
}

// Multipliers by window and robot. A pair's is kept by the robot with the lower index.
struct Memory {
    int* counts;
    int* others;
    double* multipliers;
    int slots;

    __device__ double recall(int owner, int other) const {
        for (int k = 0; k < counts[owner]; ++k)
            if (others[owner * slots + k] == other) return multipliers[owner * slots + k];
        return 0.0;
    }

    // Updates a contact's multiplier, stores it unless `owner` is negative, and returns the push.
    __device__ double strength(int owner, int other, double multiplier, double penalty) {
        if (slots == 0) return fmax(penalty, 0.0);
        multiplier = fmax(multiplier + penalty, 0.0);
        if (owner >= 0 && multiplier > 0.0 && counts[owner] < slots) {
            others[owner * slots + counts[owner]] = other;
            multipliers[owner * slots + counts[owner]] = multiplier;
            ++counts[owner];
        }
        return fmax(multiplier + penalty, 0.0);
    }
};

// Pairs that keep less than their usual distance, as in model/margins.py.
struct Relaxed {
    const long long* first;
    const long long* others;
    const double* distances;

    __device__ double required(int robot, int other, double usual) const {
        for (long long k = first[robot]; k < first[robot + 1]; ++k)
            if (others[k] == other) return fmin(usual, distances[k]);
        return usual;
    }
};

__device__ void add_push(Vec* pushes, int stride, int step, double s, Vec push) {
    pushes[step * stride] = pushes[step * stride] + push * (1.0 - s);
    pushes[(step + 1) * stride] = pushes[(step + 1) * stride] + push * s;
}

// Boxes are single precision, since every robot tests every other's and most GPUs are slow in
// double. They are measured from the first robot, and the second buffer in the pad covers rounding.
extern "C" __global__ void window_boxes(const Vec* positions, int robots, int samples,
                                        const Body* bodies, Box<float>* boxes, double tallest) {
    int i = blockIdx.x * blockDim.x + threadIdx.x, window = blockIdx.y;
    if (i >= robots) return;
    double reach = bodies[i].radius + 2.0 * bodies[i].buffer;
    Track own = {positions + window * samples * robots + i, robots};
    Box<double> b = box_of(own, samples, positions[0], {reach, reach, reach * tallest});
    boxes[window * robots + i] = {(float)b.x0, (float)b.y0, (float)b.z0,
                                  (float)b.x1, (float)b.y1, (float)b.z1};
}

extern "C" __global__ void push_contacts(
    const Vec* positions, int robots, int samples, const Body* bodies, const Box<float>* boxes,
    const double* fades, const Shape* shapes, const Box<double>* tree, int leaves, int slots,
    const long long* relaxed_first, const long long* relaxed_others, const double* relaxed_distances,
    double rho, double keep, int* old_counts, int* old_others, double* old_multipliers,
    int* new_counts, int* new_others, double* new_multipliers, Vec* all_pushes, double* penetrations) {
    int i = blockIdx.x * blockDim.x + threadIdx.x, window = blockIdx.y;
    if (i >= robots) return;
    const int row = window * robots;
    const Vec* frame = positions + row * samples;
    const double* fade = fades + window * samples;
    const Body body = bodies[i];
    const Track own = {frame + i, robots};
    const Relaxed relaxed = {relaxed_first, relaxed_others, relaxed_distances};
    const Memory before = {old_counts, old_others, old_multipliers, slots};
    Memory after = {new_counts, new_others, new_multipliers, slots};
    Vec* pushes = all_pushes + row * samples + i;
    for (int k = 0; k < samples; ++k) pushes[k * robots] = {0.0, 0.0, 0.0};
    new_counts[row + i] = 0;
    double penetration = 0.0;

    const Box<float> box = boxes[row + i];
    for (int j = 0; j < robots; ++j) {
        if (j == i || !overlaps(box, boxes[row + j])) continue;
        const int low = i < j ? i : j, high = i + j - low;
        const Track first = {frame + low, robots}, second = {frame + high, robots};
        const double squash = fmin(body.squash, bodies[j].squash);
        Vec a = squashed(first[0] - second[0], squash), offset = a, travel = a;
        double least = 1e300, at = 0.0;
        int step = 0;
        for (int k = 0; k + 1 < samples; ++k) {
            Vec b = squashed(first[k + 1] - second[k + 1], squash), change = b - a;
            double s = fmin(fmax(-dot(a, change) / (dot(change, change) + 1e-30), 0.0), 1.0);
            Vec nearest = a + change * s;
            if (dot(nearest, nearest) < least) {
                least = dot(nearest, nearest), step = k, at = s, offset = nearest, travel = change;
            }
            a = b;
        }
        double radius = body.radius + bodies[j].radius;
        double buffer = body.buffer + bodies[j].buffer, distance = sqrt(least);
        if (distance >= radius + 2.0 * buffer) continue;
        buffer *= fade[step] * (1.0 - at) + fade[step + 1] * at;
        double depth = relaxed.required(i, j, radius) + buffer - distance;
        penetration = fmax(penetration, depth / (buffer + 1e-7));
        double multiplier = keep * before.recall(row + low, high);
        double strength = after.strength(i == low ? row + i : -1, high, multiplier, rho * depth);
        Vec normal = squashed(direction(offset, travel), 1.0 / squash);
        add_push(pushes, robots, step, at, normal * (i == low ? strength : -strength));
    }

    const double reach = body.radius + 4.0 * body.buffer;
    const Box<double> near = box_of(own, samples, {0.0, 0.0, 0.0}, {reach, reach, reach});
    for (int shape = -1; (shape = next_shape(tree, leaves, shape, near)) >= 0;) {
        Tangent nearest = {0.0, 1e300, 0.0, {0.0, 0.0, 0.0}};
        int step = 0;
        for (int k = 0; k + 1 < samples; ++k) {
            Tangent found = nearest_on_segment(shapes[shape], own[k], own[k + 1], reach);
            if (found.distance < nearest.distance) nearest = found, step = k;
        }
        if (nearest.distance >= reach) continue;
        double faded = fade[step] * (1.0 - nearest.s) + fade[step + 1] * nearest.s;
        double buffer = 2.0 * body.buffer * faded;
        double depth = relaxed.required(i, -1 - shape, body.radius) + buffer - nearest.distance;
        penetration = fmax(penetration, depth / (buffer + 1e-7));
        double multiplier = keep * before.recall(row + i, -1 - shape);
        double strength = 2.0 * after.strength(row + i, -1 - shape, multiplier, rho * depth);
        Vec normal = direction(nearest.normal, own[step + 1] - own[step]);
        add_push(pushes, robots, step, nearest.s, normal * strength);
    }
    penetrations[row + i] = penetration;
}
