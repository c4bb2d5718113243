// The first launch of a round: take in what the host changed, mark the new sites' demand as
// covered, and queue the words of the pool in which some gain is now stale.
//
// One block serves one scenario and is the only one to touch that scenario's state. Blocks share
// nothing but the queue, whose places they claim with an atomic add.

typedef long long i64;
typedef unsigned int u32;

constexpr int THREADS = 256;
constexpr int RESIDENT = 1024 / THREADS;  // allows 64 registers, where 32 might mean a spill
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) cover(
    const int* __restrict__ scenarios,       // the scenario of each block
    const int* __restrict__ site_starts,     // by block, into sites
    const int* __restrict__ sites,
    const int* __restrict__ word_starts,     // by block, into changed_words and changed_bits
    const int* __restrict__ changed_words,   // distinct within a block
    const int* __restrict__ changed_bits,
    const i64* __restrict__ row_starts,      // candidate -> demand points
    const int* __restrict__ points,
    const i64* __restrict__ column_starts,   // demand point -> candidates
    const int* __restrict__ candidates,
    const int* __restrict__ place_starts,    // candidate -> its bits in a pool
    const int* __restrict__ places,
    u32* covered,                            // [scenario][point_words]
    u32* pools,                              // [scenario][words]
    u32* stale,                              // [scenario][words], all zero between rounds
    int* queue,                              // of scenario * words + word
    int* queued,                             // the queue's length, zero between rounds
    int point_words,
    int words)
{
    const int scenario = scenarios[blockIdx.x];
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    covered += (i64)scenario * point_words;
    pools += (i64)scenario * words;
    stale += (i64)scenario * words;

    // A slot that enters has no gain yet, and one that leaves may have been its word's best.
    const int last_change = word_starts[blockIdx.x + 1];
    for (int item = word_starts[blockIdx.x] + threadIdx.x; item < last_change; item += THREADS) {
        const int word = changed_words[item];
        const u32 bits = changed_bits[item];
        stale[word] = pools[word] ^ bits;
        pools[word] = bits;
    }
    __syncthreads();  // the pool is complete before anyone asks who is in it

    for (int item = site_starts[blockIdx.x]; item < site_starts[blockIdx.x + 1]; ++item) {
        const i64 last = row_starts[sites[item] + 1];
        for (i64 first = row_starts[sites[item]]; first < last; first += THREADS) {
            // Entries are dealt out warp by warp, so that a short row still occupies them all.
            const i64 entry = first + lane * WARPS + warp;
            int point = 0;
            bool fresh = false;
            if (entry < last) {
                point = points[entry];
                const u32 bit = 1u << point % WARP;
                fresh = !(atomicOr(&covered[point / WARP], bit) & bit);
            }
            // The whole warp walks the column of each point that was not covered before.
            for (u32 todo = __ballot_sync(ALL_LANES, fresh); todo; todo &= todo - 1) {
                const int column = __shfl_sync(ALL_LANES, point, __ffs(todo) - 1);
                const i64 end = column_starts[column + 1];
                for (i64 at = column_starts[column] + lane; at < end; at += WARP) {
                    const int row = candidates[at];
                    for (int own = place_starts[row]; own < place_starts[row + 1]; ++own) {
                        const int word = places[own] / WARP;
                        const u32 bit = 1u << places[own] % WARP;
                        if (pools[word] & bit) atomicOr(&stale[word], bit);
                    }
                }
            }
        }
    }
    __syncthreads();  // every mark is set before the words are read

    for (int word = threadIdx.x; word < words; word += THREADS) {
        if (stale[word]) queue[atomicAdd(queued, 1)] = scenario * words + word;
    }
}
