// Runs the CUDA kernels on the host, one thread after another. Arguments arrive as cuLaunchKernel
// takes them, with their sizes besides.
#include <math.h>

#include <utility>

#define __device__
#define __global__
static struct { int x, y; } blockIdx, blockDim, threadIdx;

#include "cuda_contacts.cu"

template <typename... Types, size_t... K>
static int launch(void (*kernel)(Types...), const int* shape, void** values, const int* sizes,
                  std::index_sequence<K...>) {
    if (shape[3] != sizeof...(Types) || ((sizes[K] != sizeof(Types)) || ...)) return 1;
    blockDim.x = shape[2];
    for (blockIdx.y = 0; blockIdx.y < shape[1]; ++blockIdx.y)
        for (blockIdx.x = 0; blockIdx.x < shape[0]; ++blockIdx.x)
            // Backwards, so that nothing can rely on the CPU kernel's order.
            for (threadIdx.x = shape[2] - 1; threadIdx.x >= 0; --threadIdx.x)
                kernel(*static_cast<Types*>(values[K])...);
    return 0;
}

template <typename... Types>
static int launch(void (*kernel)(Types...), const int* shape, void** values, const int* sizes) {
    return launch(kernel, shape, values, sizes, std::index_sequence_for<Types...>{});
}

extern "C" int launch_window_boxes(const int* shape, void** values, const int* sizes) {
    return launch(window_boxes, shape, values, sizes);
}

extern "C" int launch_push_contacts(const int* shape, void** values, const int* sizes) {
    return launch(push_contacts, shape, values, sizes);
}
