// The audit as one reduction over all candidates and rounds.
//
// A candidate's gain falls, after each round, by the weight that was covered in it. A warp adds
// one row's weights into a bin per round, sums the bins from the last round backwards, and writes
// each step's height to its round with a maximum. The bins are a window over the rounds, which
// jumps down to the next step until none is left, so neither budget nor row length has a limit.
//
// Warps share nothing but `maxima`, which they touch only with an atomic maximum.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

constexpr int THREADS = 128;
constexpr int RESIDENT = 1024 / THREADS;  // allows 64 registers, where 32 might mean a spill
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;
constexpr int TIE_BITS = 24;

constexpr int BINS_PER_LANE = 16;
constexpr int BINS = BINS_PER_LANE * WARP;

// Bin 0 is the window's latest round. Between windows, everything here is zero.
struct Window {
    // A 64-bit add to shared memory is a compare-and-swap loop, and most of a row falls into a
    // few bins. Two 32-bit halves are added natively.
    u32 low[BINS], high[BINS];
    u32 used[WARP];  // for each lane, which of its bins hold a step

    __device__ void add(int bin, u64 weight)
    {
        const u32 part = (u32)weight, before = atomicAdd(&low[bin], part);
        const u32 rest = (u32)(weight >> 32) + (before + part < before);
        if (rest) atomicAdd(&high[bin], rest);
        atomicOr(&used[bin / BINS_PER_LANE], 1u << bin % BINS_PER_LANE);
    }

    __device__ u64 weight(int bin) const { return (u64)high[bin] << 32 | low[bin]; }
};

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) step_maxima(
    const i64* __restrict__ row_starts,
    const int* __restrict__ points,
    const i64* __restrict__ units,
    const int* __restrict__ covered_in,    // by point: the last round in which it counts, or -1
    const int* __restrict__ valid_until,   // by row: the last round in which it is valid, or -1
    const int* __restrict__ ties,          // by row
    i64* maxima,                           // by round, zero at first
    int rows)
{
    __shared__ Window windows[WARPS];
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    Window& window = windows[warp];
    for (int bin = lane; bin < BINS; bin += WARP) window.low[bin] = window.high[bin] = 0;
    window.used[lane] = 0;
    __syncwarp();  // the bins are clear before anyone adds

    for (int row = blockIdx.x * WARPS + warp; row < rows; row += gridDim.x * WARPS) {
        const i64 first = row_starts[row], last = row_starts[row + 1];
        const int until = valid_until[row];
        u64 later = 0;  // the weight in the windows before this one
        for (int top = first < last ? until : -1; top >= 0;) {
            int next = -1;
            for (i64 entry = first + lane; entry < last; entry += WARP) {
                const int point = points[entry], end = min(covered_in[point], until);
                if (end < 0 || end > top) continue;
                if (top - end < BINS) window.add(top - end, units[point]);
                else next = max(next, end);
            }
            __syncwarp();  // the bins are full before anyone reads

            const u32 used = window.used[lane];
            const int own_bins = lane * BINS_PER_LANE - 1;  // __ffs counts from 1
            u64 own = 0;
            for (u32 todo = used; todo; todo &= todo - 1) own += window.weight(own_bins + __ffs(todo));
            u64 upto = own;
            for (int offset = 1; offset < WARP; offset *= 2) {
                const u64 lower = __shfl_up_sync(ALL_LANES, upto, offset);
                if (lane >= offset) upto += lower;
            }
            u64 height = later + upto - own;
            for (u32 todo = used; todo; todo &= todo - 1) {
                const int bin = own_bins + __ffs(todo);
                height += window.weight(bin);
                window.low[bin] = window.high[bin] = 0;
                // Keys are never negative, so the unsigned maximum is the signed one.
                atomicMax((u64*)&maxima[top - bin], height << TIE_BITS | ties[row]);
            }
            window.used[lane] = 0;
            __syncwarp();  // and clear again before the next window

            if (!__ballot_sync(ALL_LANES, next >= 0)) break;
            later += __shfl_sync(ALL_LANES, upto, WARP - 1);
            for (int offset = WARP / 2; offset; offset /= 2) {
                next = max(next, __shfl_xor_sync(ALL_LANES, next, offset));
            }
            top = next;
        }
    }
}
