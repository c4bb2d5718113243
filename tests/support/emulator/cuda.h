// As much of CUDA C++ as the kernels use, for g++. A thread is a fiber: see fibers.cpp.
#pragma once

struct Index { unsigned x; };
extern Index threadIdx, blockIdx, gridDim;

struct Entry { const char* name; void (*call)(void**); };
extern const Entry entries[];

extern "C" const char* launch(const char* name, unsigned blocks, unsigned threads, void** arguments,
                              unsigned long long seed);
void meet_block(int line);
// Wait for the warp, and return what its 32 lanes brought. Only __syncwarp orders memory.
const long long* meet_warp(unsigned mask, long long value, bool orders_memory, int line);

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#ifdef SANITIZED
#define __shared__ static
#else  // fibers.cpp fills this section with rubbish before each block
#define __shared__ static __attribute__((section("shared_memory")))
#endif

#define LANE (threadIdx.x % 32)
#define __syncthreads() meet_block(__LINE__)
#define __syncwarp() meet_warp(~0u, 0, true, __LINE__)
#define __shfl_sync(mask, value, from) shuffle(mask, value, from, __LINE__)
#define __shfl_xor_sync(mask, value, bits) shuffle(mask, value, LANE ^ (bits), __LINE__)
#define __shfl_up_sync(mask, value, by) \
    shuffle(mask, value, LANE < unsigned(by) ? LANE : LANE - (by), __LINE__)
#define __ballot_sync(mask, vote) ballot(meet_warp(mask, bool(vote), false, __LINE__))

template <class T> T shuffle(unsigned mask, T value, unsigned from, int line)
{
    return T(meet_warp(mask, value, false, line)[from % 32]);
}

inline unsigned ballot(const long long* votes) { return unsigned(votes[32]); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
template <class T> T __ldg(const T* address) { return *address; }
// It reads where the atomics write, so unlike a plain load it does not race with them.
template <class T> T __ldcg(const T* address) { return __atomic_load_n(address, __ATOMIC_RELAXED); }
template <class T> T min(T a, T b) { return a < b ? a : b; }
template <class T> T max(T a, T b) { return a > b ? a : b; }

#ifdef COUNTING  // the compiler reports plain accesses to fibers.cpp, but not atomic ones
void count_atomic(void* at, int size);
#else
inline void count_atomic(void*, int) {}
#endif
template <class T> T* counted(T* at) { return count_atomic(at, sizeof(T)), at; }

inline int atomicAdd(int* to, int n) { return __atomic_fetch_add(counted(to), n, __ATOMIC_RELAXED); }
inline unsigned atomicAdd(unsigned* to, unsigned n) { return __atomic_fetch_add(counted(to), n, __ATOMIC_RELAXED); }
inline unsigned atomicOr(unsigned* to, unsigned n) { return __atomic_fetch_or(counted(to), n, __ATOMIC_RELAXED); }
inline int atomicMin(int* to, int n)
{
    int old = __atomic_load_n(counted(to), __ATOMIC_RELAXED);
    while (old > n && !__atomic_compare_exchange_n(to, &old, n, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
    return old;
}
inline unsigned atomicAnd(unsigned* to, unsigned n) { return __atomic_fetch_and(counted(to), n, __ATOMIC_RELAXED); }
inline int atomicExch(int* to, int n) { return __atomic_exchange_n(counted(to), n, __ATOMIC_RELAXED); }
inline unsigned long long atomicAdd(unsigned long long* to, unsigned long long n)
{
    return __atomic_fetch_add(counted(to), n, __ATOMIC_RELAXED);
}
template <class T, class Given> T atomicMax(T* to, Given given)
{
    T n = given, old = __atomic_load_n(counted(to), __ATOMIC_RELAXED);
    while (old < n && !__atomic_compare_exchange_n(to, &old, n, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
    return old;
}

// Like cuLaunchKernel, this takes a pointer to each argument and believes the kernel's types.
template <unsigned... At> struct Positions {
    template <class... Types> static void call(void (*kernel)(Types...), void** arguments)
    {
        kernel(*(Types*)arguments[At]...);
    }
};
template <class... Types> void call(void (*kernel)(Types...), void** arguments)
{
    Positions<__integer_pack(unsigned(sizeof...(Types)))...>::call(kernel, arguments);
}
#define ENTRY(space, name) {#name, [](void** arguments) { call(space::name, arguments); }},
