// Distances in single precision, as in cpu_pushes.py, cpu_obstacles.py and geometry/distances.py.

struct Vec {
    float x, y, z;
    __device__ float operator[](int axis) const { return axis == 0 ? x : axis == 1 ? y : z; }
};

__device__ inline Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
__device__ inline Vec operator-(Vec a, Vec b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
__device__ inline Vec operator*(Vec a, float k) { return {a.x * k, a.y * k, a.z * k}; }
__device__ inline float dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
__device__ inline Vec squashed(Vec a, float k) { return {a.x, a.y, a.z * k}; }
__device__ inline Vec smaller(Vec a, Vec b) {
    return {fminf(a.x, b.x), fminf(a.y, b.y), fminf(a.z, b.z)};
}
__device__ inline Vec larger(Vec a, Vec b) {
    return {fmaxf(a.x, b.x), fmaxf(a.y, b.y), fmaxf(a.z, b.z)};
}
__device__ inline float largest(Vec a) { return fmaxf(fmaxf(a.x, a.y), a.z); }

constexpr int SAMPLES = 8, MOST_CUTS = 12;
constexpr float TIGHT = 1e-4f, TALL = 1e9f, FAR = 1e30f;

struct Box {
    Vec low, high;
};

__device__ inline float gap(Box a, Box b) { return largest(larger(a.low - b.high, b.low - a.high)); }

struct Track {
    Vec at[SAMPLES];
};

struct Contact {
    float distance;
    int step;
    float fraction;
    Vec normal;
};

// The offset as a unit vector. Dead centre has no direction, so there keep to the right.
__device__ Vec direction(Vec offset, Vec travel) {
    float length = sqrtf(dot(offset, offset));
    if (length > 1e-9f) return offset * (1.0f / length);
    float flat = sqrtf(travel.x * travel.x + travel.y * travel.y);
    if (flat > 1e-12f) return {travel.y / flat, -travel.x / flat, 0.0f};
    return {copysignf(1.0f, travel.z), 0.0f, 0.0f};
}

// Where a track of offsets comes nearest to the origin.
__device__ Contact closest(const Track& offsets) {
    Contact best = {FAR, 0, 0.0f, {}};
    Vec travel = {};
    for (int k = 0; k + 1 < SAMPLES; ++k) {
        Vec a = offsets.at[k], change = offsets.at[k + 1] - a;
        float s = fminf(fmaxf(-dot(a, change) / (dot(change, change) + 1e-30f), 0.0f), 1.0f);
        Vec nearest = a + change * s;
        if (dot(nearest, nearest) < best.distance) {
            best = {dot(nearest, nearest), k, s, nearest}, travel = change;
        }
    }
    return {sqrtf(best.distance), best.step, best.fraction, direction(best.normal, travel)};
}

// A row of the world's table.
struct Shape {
    double x, y, z, half_x, half_y, half_z, disc, ball, cos, sin;
};

// A shape as seen from a robot's anchor. The large numbers of a far world or an endless wall cancel
// here, in the only arithmetic that is in double precision.
struct LocalShape {
    Vec offset, above, below;  // of the anchor from the centre; and beyond each pair of faces
    float disc, ball, cos, sin;
    bool is_round, is_pole;

    __device__ LocalShape(const Shape& shape, const double* origin, Vec anchor) {
        double x = origin[0] + anchor.x - shape.x, y = origin[1] + anchor.y - shape.y;
        double z = origin[2] + anchor.z - shape.z;
        double u = shape.cos * x + shape.sin * y, v = shape.cos * y - shape.sin * x;
        offset = {(float)x, (float)y, (float)z};
        above = {(float)(u - shape.half_x), (float)(v - shape.half_y), (float)(z - shape.half_z)};
        below = {(float)(-u - shape.half_x), (float)(-v - shape.half_y), (float)(-z - shape.half_z)};
        disc = shape.disc, ball = shape.ball, cos = shape.cos, sin = shape.sin;
        is_pole = shape.half_z >= TALL;
        is_round = shape.half_x + shape.half_y == 0 && (is_pole || shape.half_z + shape.disc == 0);
    }
};

// Signed distance to the quadrant a, b <= 0 in x, and its partial derivatives in y and z.
__device__ Vec corner(float a, float b) {
    if (a > 1e-15f && b > 1e-15f) {
        float length = sqrtf(a * a + b * b);
        return {length, a / length, b / length};
    }
    return a >= b ? Vec{a, 1.0f, 0.0f} : Vec{b, 0.0f, 1.0f};
}

struct Tangent {
    float s, distance, slope;
    Vec normal;
};

__device__ Tangent tangent(const LocalShape& shape, Vec p, Vec step, float s) {
    Vec moves = {shape.cos * p.x + shape.sin * p.y, shape.cos * p.y - shape.sin * p.x, p.z};
    Vec above = shape.above + moves, below = shape.below - moves;
    Vec beyond = larger(above, below), side = above - below;
    Vec flat = corner(beyond.x, beyond.y), solid = corner(flat.x - shape.disc, beyond.z);
    float du = copysignf(flat.y * solid.y, side.x), dv = copysignf(flat.z * solid.y, side.y);
    Vec normal = {shape.cos * du - shape.sin * dv, shape.sin * du + shape.cos * dv,
                  copysignf(solid.z, side.z)};
    return {s, solid.x - shape.ball, dot(normal, step), normal};
}

// Where a segment is nearest to a shape, by crossing the tangents of the convex distance.
__device__ Tangent nearest_on_segment(const LocalShape& shape, Vec a, Vec b, float enough) {
    Vec step = b - a;
    Tangent left = tangent(shape, a, step, 0.0f);
    if (left.slope >= 0.0f) return left;
    Tangent right = tangent(shape, b, step, 1.0f);
    if (right.slope <= 0.0f) return right;
    float s = 0.0f, lower = 0.0f;
    for (int k = 0; k < MOST_CUTS; ++k) {
        s = (right.distance - left.distance + left.slope * left.s - right.slope * right.s) /
            (left.slope - right.slope);
        s = fminf(fmaxf(s, left.s), right.s);
        lower = left.distance + left.slope * (s - left.s);
        if (lower >= enough || fminf(left.distance, right.distance) - lower < TIGHT * enough) break;
        Tangent middle = tangent(shape, a + step * s, step, s);
        (middle.slope < 0.0f ? left : right) = middle;
    }
    float blend = left.slope / (left.slope - right.slope);
    return {s, lower, 0.0f, left.normal + (right.normal - left.normal) * blend};
}

// Its distance is at least `reach` if there is none.
__device__ Contact contact_with(const LocalShape& shape, const Track& track, float reach) {
    if (shape.is_round) {
        Track offsets;
        for (int k = 0; k < SAMPLES; ++k)
            offsets.at[k] = squashed(track.at[k] + shape.offset, shape.is_pole ? 0.0f : 1.0f);
        Contact found = closest(offsets);
        found.distance -= shape.disc + shape.ball;
        return found;
    }
    Contact best = {FAR, 0, 0.0f, {}};
    float least = FAR;
    int sample = 0;
    for (int k = 0; k < SAMPLES; ++k) {
        float distance = tangent(shape, track.at[k], {}, 0.0f).distance;
        if (distance < least) least = distance, sample = k;
    }
    for (int k = sample - (sample > 0); k <= sample && k + 1 < SAMPLES; ++k) {
        Tangent found = nearest_on_segment(shape, track.at[k], track.at[k + 1], reach);
        if (found.distance < best.distance) {
            Vec normal = direction(found.normal, track.at[k + 1] - track.at[k]);
            best = {found.distance, k, found.s, normal};
        }
    }
    return best;
}

// Which face of a cube a direction points through.
__device__ int side_of(Vec normal) {
    float x = fabsf(normal.x), y = fabsf(normal.y), z = fabsf(normal.z);
    int axis = x >= fmaxf(y, z) ? 0 : y >= z ? 1 : 2;
    return 2 * axis + (normal[axis] < 0.0f);
}
