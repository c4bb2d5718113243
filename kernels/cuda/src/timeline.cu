// The timelines of many plans, built from their sites: a block for each plan.
//
// Rounds count from 0 at the first selection, and -1 is before them all. Lists are stored end to
// end, plan after plan. Whatever a block writes is its own.

typedef long long i64;
typedef unsigned int u32;

constexpr int THREADS = 256;
constexpr int RESIDENT = 1024 / THREADS;  // allows 64 registers, where 32 might mean a spill
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) timelines(
    const i64* __restrict__ row_starts,
    const int* __restrict__ points,
    const i64* __restrict__ units,
    const int* __restrict__ accounts,       // by row: its accounting group
    const int* __restrict__ round_starts,   // by plan, as are the next three
    const int* __restrict__ site_starts,
    const int* __restrict__ closed_starts,
    const int* __restrict__ locks,
    const int* __restrict__ sites,
    const int* __restrict__ closed,         // rows
    const int* __restrict__ closed_after,   // the round after which each of them is not valid
    const int* __restrict__ groups_until,   // by plan and group: the last round with room
    const int* __restrict__ allowed,        // by plan, a bit per row in whole words
    int* all_covered_in,                    // by plan and point: the round that covers it
    int* all_valid_until,                   // by plan and row: the last round in which it is valid
    i64* maxima,                            // by plan and round: set to 0
    i64* added,                             // by plan and round: what its site adds
    int point_count,
    int rows,
    int groups)
{
    const i64 plan = blockIdx.x;
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    int* covered_in = all_covered_in + plan * point_count;
    int* valid_until = all_valid_until + plan * rows;
    const int first_selection = site_starts[plan] + locks[plan];
    const int selections = site_starts[plan + 1] - first_selection;

    const int* bits = allowed + plan * ((rows + WARP - 1) / WARP);
    for (i64 point = threadIdx.x; point < point_count; point += THREADS) {
        covered_in[point] = selections;
    }
    for (int row = threadIdx.x; row < rows; row += THREADS) {
        const bool is_allowed = (u32)bits[row / WARP] >> row % WARP & 1;
        valid_until[row] = is_allowed ? groups_until[plan * groups + accounts[row]] : -1;
    }
    for (int at = round_starts[plan] + threadIdx.x; at < round_starts[plan + 1]; at += THREADS) {
        maxima[at] = added[at] = 0;
    }
    __syncthreads();  // everything is set before anyone lowers it

    for (int at = closed_starts[plan] + threadIdx.x; at < closed_starts[plan + 1]; at += THREADS) {
        atomicMin(&valid_until[closed[at]], closed_after[at]);
    }
    for (int at = site_starts[plan] + warp; at < site_starts[plan + 1]; at += WARPS) {
        const int row = sites[at], now = max(at - first_selection, -1);
        if (lane == 0) atomicMin(&valid_until[row], now);
        for (i64 entry = row_starts[row] + lane; entry < row_starts[row + 1]; entry += WARP) {
            atomicMin(&covered_in[points[entry]], now);
        }
    }
    __syncthreads();  // every point knows its first site

    for (int now = warp; now < selections; now += WARPS) {
        const int row = sites[first_selection + now];
        i64 gain = 0;
        for (i64 entry = row_starts[row] + lane; entry < row_starts[row + 1]; entry += WARP) {
            if (covered_in[points[entry]] == now) gain += units[points[entry]];
        }
        for (int offset = WARP / 2; offset; offset /= 2) {
            gain += __shfl_xor_sync(ALL_LANES, gain, offset);
        }
        if (lane == 0) added[round_starts[plan] + now] = gain;
    }
}
