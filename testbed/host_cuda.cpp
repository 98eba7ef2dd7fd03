// Runs the CUDA kernels on the host, one thread after another. Arguments arrive as cuLaunchKernel
// takes them, with their sizes besides.
#include <math.h>
#include <string.h>

#include <utility>

#define __device__
#define __global__
static struct { int x; } blockIdx, blockDim, threadIdx;
extern "C" {
int is_backwards = 0;
}

static int atomicExch(int* place, int value) { return std::exchange(*place, value); }
static void atomicMax(int* place, int value) { *place = value > *place ? value : *place; }
template <typename To, typename From> static To bits_as(From value) {
    To result;
    memcpy(&result, &value, sizeof result);
    return result;
}
#define __float_as_int bits_as<int, float>
#define __int_as_float bits_as<float, int>

#include "cuda_geometry.cuh"
#include "cuda_iteration.cu"

template <typename... Types, size_t... K>
static int launch(void (*kernel)(Types...), const int* shape, void** values, const int* sizes,
                  std::index_sequence<K...>) {
    if (shape[2] != sizeof...(Types) || ((sizes[K] != sizeof(Types)) || ...)) return 1;
    blockDim.x = shape[1];
    for (int count = shape[0] * shape[1], k = 0; k < count; ++k) {
        int thread = is_backwards ? count - 1 - k : k;
        threadIdx.x = thread % shape[1], blockIdx.x = thread / shape[1];
        kernel(*static_cast<Types*>(values[K])...);
    }
    return 0;
}

template <typename... Types>
static int launch(void (*kernel)(Types...), const int* shape, void** values, const int* sizes) {
    return launch(kernel, shape, values, sizes, std::index_sequence_for<Types...>{});
}

#define LAUNCHER(kernel)                                                                \
    extern "C" int launch_##kernel(const int* shape, void** values, const int* sizes) { \
        return launch(kernel, shape, values, sizes);                                    \
    }
LAUNCHER(prepare)
LAUNCHER(push_contacts)
LAUNCHER(find_forces)
LAUNCHER(add_up_forces)
LAUNCHER(solve_steps)
LAUNCHER(take_steps)

extern "C" int record_bytes() { return sizeof(Record); }
