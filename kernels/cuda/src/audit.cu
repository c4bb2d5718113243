// The audit as one reduction over plans, candidates and rounds.
//
// A candidate's gain falls, after each round, by the weight that was covered in it. A warp takes
// one row under one plan. It sums the weights that fall in the same round, and keeps each sum, a
// step, in the registers of one lane. Summing the steps from the last round backwards gives their
// heights, which go to their rounds with a maximum. A row seldom has more steps than a warp has
// lanes. If it does, the warp reads it again for the earlier ones, so neither budget nor row
// length has a limit.
//
// Warps share nothing but `maxima`, which only ever rise, and only by an atomic maximum.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

constexpr int THREADS = 128;
constexpr int RESIDENT = 1024 / THREADS;  // allows 64 registers, where 32 might mean a spill
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;
constexpr int TIE_BITS = 24;

constexpr int HELD = 4;  // entries per lane at a time, so that a usual row is read in one go

// Invariant: the lanes hold, latest first, every step seen so far that ends after `left_out`.
struct Steps {
    int end = -1;       // this lane's step: the last round in which its weight counts
    i64 drop = 0;
    int left_out = -1;  // the same in all lanes

    // All lanes call it with the same arguments.
    __device__ void add(int lane, int new_end, i64 weight)
    {
        if (__ballot_sync(ALL_LANES, end == new_end)) {
            if (end == new_end) drop += weight;
            return;
        }
        left_out = max(left_out, min(new_end, __shfl_sync(ALL_LANES, end, WARP - 1)));
        const int end_before = __shfl_up_sync(ALL_LANES, end, 1);
        const i64 drop_before = __shfl_up_sync(ALL_LANES, drop, 1);
        if (end < new_end) {
            const bool is_its_place = lane == 0 || end_before > new_end;
            end = is_its_place ? new_end : end_before;
            drop = is_its_place ? weight : drop_before;
        }
    }

    // Add the entries that the lanes hold, one sum for each round among them.
    __device__ void add_all(int lane, int (&ends)[HELD], const i64 (&weights)[HELD])
    {
        while (true) {
            int latest = -1;
#pragma unroll
            for (int at = 0; at < HELD; ++at) latest = max(latest, ends[at]);
            const u32 waiting = __ballot_sync(ALL_LANES, latest > left_out);
            if (!waiting) return;
            const int chosen = __shfl_sync(ALL_LANES, latest, __ffs(waiting) - 1);
            i64 sum = 0;
#pragma unroll
            for (int at = 0; at < HELD; ++at) {
                if (ends[at] == chosen) sum += weights[at], ends[at] = -1;
            }
            for (int offset = WARP / 2; offset; offset /= 2) {
                sum += __shfl_xor_sync(ALL_LANES, sum, offset);
            }
            add(lane, chosen, sum);
        }
    }

    // The weight of this lane's step and of the later ones in the lanes before it.
    __device__ i64 height(int lane) const
    {
        const int count = __popc(__ballot_sync(ALL_LANES, end >= 0));
        i64 sum = drop;
        for (int offset = 1; offset < count; offset *= 2) {
            const i64 before = __shfl_up_sync(ALL_LANES, sum, offset);
            if (lane >= offset) sum += before;
        }
        return sum;
    }
};

// A task is `row * plans + plan`, so that warps that run together read the same rows.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) step_maxima(
    const i64* __restrict__ row_starts,
    const int* __restrict__ points,
    const i64* __restrict__ units,
    const int* __restrict__ all_covered_in,   // by plan and point, from timeline.cu
    const int* __restrict__ all_valid_until,  // by plan and row, likewise
    const int* __restrict__ all_ties,         // by table and row
    const int* __restrict__ tie_tables,       // by plan
    const int* __restrict__ round_starts,     // by plan
    i64* maxima,                              // by plan and round
    int point_count,
    int rows,
    int plans,
    i64 first_task,
    int tasks)
{
    const int lane = threadIdx.x % WARP;
    const int first_row = first_task / plans, first_plan = first_task % plans;
    for (int at = blockIdx.x * WARPS + threadIdx.x / WARP; at < tasks; at += gridDim.x * WARPS) {
        const int row = first_row + (first_plan + at) / plans, plan = (first_plan + at) % plans;
        const int until = all_valid_until[(i64)plan * rows + row];
        if (until < 0) continue;
        const int* covered_in = all_covered_in + (i64)plan * point_count;
        const int* entries = points + row_starts[row];
        const u32 length = row_starts[row + 1] - row_starts[row];
        const int tie = all_ties[(i64)tie_tables[plan] * rows + row];

        i64 later = 0;  // the weight of the steps that end after `top`
        for (int top = until; top >= 0;) {
            Steps steps;
            for (u32 first = 0; first < length; first += HELD * WARP) {
                int ends[HELD];
                i64 weights[HELD];
#pragma unroll
                for (int held = 0; held < HELD; ++held) {
                    const u32 entry = first + held * WARP + lane;
                    ends[held] = -1, weights[held] = 0;
                    if (entry >= length) continue;
                    const int point = entries[entry], end = min(covered_in[point], until);
                    ends[held] = end <= top ? end : -1, weights[held] = units[point];
                }
                steps.add_all(lane, ends, weights);
            }
            const i64 height = later + steps.height(lane);
            if (steps.end >= 0) {
                i64* best = &maxima[round_starts[plan] + steps.end];
                const i64 key = height << TIE_BITS | tie;
                // A stale value is only too low. Keys are never negative, so the unsigned maximum
                // is the signed one.
                if (key > __ldcg(best)) atomicMax((u64*)best, key);
            }
            top = steps.left_out;
            if (top >= 0) later = __shfl_sync(ALL_LANES, height, WARP - 1);
        }
    }
}
