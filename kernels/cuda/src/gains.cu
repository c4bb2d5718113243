// Sums over rows of the incidence: the pooled gains of a round, their argmax, and the plain product.
//
// A key is a gain above a tie order, as in keys.py, so a maximum of keys is the argmax. All sums
// are integers, so no result depends on the order of lanes, warps or blocks.

typedef long long i64;
typedef unsigned int u32;

constexpr int THREADS = 128;
constexpr int RESIDENT = 1024 / THREADS;  // allows 64 registers, where 32 might mean a spill
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;
constexpr int TIE_BITS = 24;
constexpr int LAST_TIE = (1 << TIE_BITS) - 1;

constexpr int FEWEST_LANES = 4;
constexpr int ENTRIES_PER_LANE = 8;

template <typename Number>
__device__ __forceinline__ Number warp_max(Number value)
{
    for (int offset = WARP / 2; offset; offset /= 2) {
        const Number other = __shfl_xor_sync(ALL_LANES, value, offset);
        value = other > value ? other : value;
    }
    return value;
}

// The position of the set bit that has `rank` set bits below it. Without such a bit, 31.
__device__ __forceinline__ int nth_bit(u32 bits, int rank)
{
    int position = 0;
    for (int step = WARP / 2; step; step /= 2) {
        if (__popc(bits & ((1u << (position + step)) - 1)) <= rank) position += step;
    }
    return position;
}

// Short rows get few lanes, so that several are read at once. Long rows get many, and so do rows
// that would otherwise leave lanes idle. One city has both kinds, so each warp chooses anew.
__device__ __forceinline__ int lanes_per_row(int rows, int longest)
{
    int lanes = FEWEST_LANES;
    while (lanes < WARP && (lanes * ENTRIES_PER_LANE < longest || 2 * lanes * rows <= WARP)) {
        lanes *= 2;
    }
    return lanes;
}

// Each lane names a row by its first entry and length, and receives the sum of `value` over it.
// The warp splits into teams, and a team's lanes read neighbouring entries of one row.
// All 32 lanes must call this, and all branches around a shuffle are the same for them all.
template <typename Value>
__device__ __forceinline__ i64 warp_row_sums(
    const int* __restrict__ points, i64 first, int length, Value value)
{
    const int lane = threadIdx.x % WARP;
    const u32 wanted = __ballot_sync(ALL_LANES, length > 0);
    if (!wanted) return 0;
    const int rows = __popc(wanted), rank = __popc(wanted & ((1u << lane) - 1));
    const int lanes = lanes_per_row(rows, warp_max(length));
    const int teams = WARP / lanes, team = lane / lanes, member = lane % lanes;

    i64 result = 0;
    for (int done = 0; done < rows; done += teams) {
        const int owner = nth_bit(wanted, done + team);
        const int* row = points + __shfl_sync(ALL_LANES, first, owner);
        const u32 entries = __shfl_sync(ALL_LANES, length, owner);
        i64 sum = 0;
        if (done + team < rows) {
#pragma unroll 4
            for (u32 entry = member; entry < entries; entry += lanes) sum += value(row[entry]);
        }
        for (int offset = lanes / 2; offset; offset /= 2) {
            sum += __shfl_xor_sync(ALL_LANES, sum, offset);
        }
        const bool mine = length > 0 && rank >= done && rank < done + teams;
        sum = __shfl_sync(ALL_LANES, sum, mine ? (rank - done) * lanes : 0);
        if (mine) result = sum;
    }
    return result;
}

struct Plain {
    const i64* values;
    __device__ i64 operator()(int point) const { return __ldg(&values[point]); }
};

// A scenario's state is one bit per point. The weights are shared by all, and so stay in cache.
struct Uncovered {
    const i64* units;
    const u32* covered;
    __device__ i64 operator()(u32 point) const
    {
        return __ldg(&covered[point / WARP]) >> point % WARP & 1 ? 0 : __ldg(&units[point]);
    }
};

// The second launch of a round. A warp takes a word from the queue, a lane for each of its slots,
// sums the rows of the stale ones, and notes the word's best key. Every other gain still holds.
// A word stands in the queue once, so no two warps write to the same place.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) pooled_gains(
    const int* __restrict__ queue,
    const int* __restrict__ queued,
    const i64* __restrict__ row_starts,
    const int* __restrict__ points,
    const i64* __restrict__ units,
    const int* __restrict__ first_slots,   // by word
    const int* __restrict__ slot_rows,
    const u32* __restrict__ covered,       // [scenario][point_words]
    const u32* __restrict__ pools,         // [scenario][words]
    u32* __restrict__ stale,               // [scenario][words]
    i64* __restrict__ gains,               // [scenario][slots], exact for the slots in the pool
    i64* __restrict__ word_keys,           // [scenario][words]
    int point_words,
    int words,
    int slots)
{
    const int lane = threadIdx.x % WARP, count = *queued;
    for (int item = blockIdx.x * WARPS + threadIdx.x / WARP; item < count;
         item += gridDim.x * WARPS) {
        const int cell = queue[item], scenario = cell / words;
        const int slot = first_slots[cell % words] + lane;
        u32 marks = 0;
        if (lane == 0) {
            marks = stale[cell];
            stale[cell] = 0;
        }
        marks = __shfl_sync(ALL_LANES, marks, 0);
        const bool pooled = pools[cell] >> lane & 1, renew = pooled && marks >> lane & 1;

        i64 first = 0;
        int length = 0;
        if (renew) {
            first = row_starts[slot_rows[slot]];
            length = row_starts[slot_rows[slot] + 1] - first;
        }
        const Uncovered value = {units, covered + (i64)scenario * point_words};
        i64 gain = warp_row_sums(points, first, length, value);
        if (renew) gains[(i64)scenario * slots + slot] = gain;
        else if (pooled) gain = gains[(i64)scenario * slots + slot];

        const i64 key = warp_max(pooled ? gain << TIE_BITS | (LAST_TIE - slot) : 0);
        if (lane == 0) word_keys[cell] = key;
    }
}

// The third launch of a round. One block finds one scenario's best key.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) best_keys(
    const int* __restrict__ scenarios,
    const i64* __restrict__ word_keys,
    i64* __restrict__ keys,                // by block
    int* __restrict__ queued,              // emptied here for the next round
    int words)
{
    __shared__ i64 by_warp[WARPS];
    word_keys += (i64)scenarios[blockIdx.x] * words;
    i64 best = 0;
#pragma unroll 4
    for (int word = threadIdx.x; word < words; word += THREADS) {
        best = word_keys[word] > best ? word_keys[word] : best;
    }
    best = warp_max(best);
    if (threadIdx.x % WARP == 0) by_warp[threadIdx.x / WARP] = best;
    __syncthreads();  // every warp has reported
    if (threadIdx.x == 0) {
        for (int warp = 1; warp < WARPS; ++warp) best = by_warp[warp] > best ? by_warp[warp] : best;
        keys[blockIdx.x] = best;
        if (blockIdx.x == 0) *queued = 0;
    }
}

// The incidence times a vector, with a thread to name each row.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) row_sums(
    const i64* __restrict__ row_starts,
    const int* __restrict__ points,
    const i64* __restrict__ values,
    i64* __restrict__ sums,
    int rows)
{
    const int row = blockIdx.x * THREADS + threadIdx.x;
    const i64 first = row < rows ? row_starts[row] : 0;
    const int length = row < rows ? row_starts[row + 1] - first : 0;
    const i64 sum = warp_row_sums(points, first, length, Plain{values});
    if (row < rows) sums[row] = sum;
}
