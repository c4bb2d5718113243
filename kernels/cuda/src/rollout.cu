// Resident rollouts: one block takes one scenario from its locks to its stop.
//
// A candidate has three numbers. Its row is that of the incidence. Its slots are its places in the
// proposal groups' rank orders, and break ties. Its position is its place in a spatial order, in
// which the 32 candidates of a tile cover much the same demand, so that a site touches few tiles.
//
// A round has four steps, with a barrier after each. A lock is a round whose pick is forced.
//
//   1. close_rivals          The last site closes all that it rules out.
//   2. form_pool, cover      One warp moves the groups' lists. The others lower the gains.
//   3. renew_keys            Each tile in which something changed gets its best key anew.
//   4. decide                One thread picks a site, enlarges the pool or stops.
//
// Invariants: a valid bit is only ever cleared, and after step 2 every valid candidate's gain is
// exact. Blocks share nothing writable. Every branch around a barrier depends only on what was
// written before an earlier barrier, so it is the same for the whole block.
//
// A block that has spent its allowance of work saves its state, and the next launch goes on.

typedef long long i64;
typedef unsigned long long u64;
typedef unsigned int u32;

constexpr int THREADS = 256;
constexpr int RESIDENT = 1024 / THREADS;  // allows 64 registers
constexpr int WARP = 32;
constexpr int WARPS = THREADS / WARP;
constexpr u32 ALL_LANES = 0xffffffffu;
constexpr int TIE_BITS = 24;
constexpr int LAST_TIE = (1 << TIE_BITS) - 1;
constexpr int WIDEST = 0x7fffffff;

// resident_tables.py and resident_batch.py repeat these, and a test compares them.
constexpr int FLAG = 1 << 30;        // a bit above every row and position
constexpr int SHARED_CELLS = 3968;   // 31 kB, so that three blocks fit into 100 kB
constexpr int PROGRESS_CELLS = 16;
constexpr int MOST_DOUBLINGS = 33;
enum Kind { WHOLE, FIXED, ADAPTIVE };
enum Report { FINISHED, DONE, DOUBLINGS, LOCKED, GAIN_LEFT, REPORT_SIZE };
enum Part {
    STALE, REGION_KEYS, FRONTIERS, LISTED, LIVE, WIDTHS, HEADS, CLAIMS, ROOM, VALID, COVERED,
    TILE_KEYS, GAINS, LAST_ENTRIES, EARLIER_ENTRIES, LEFT_TO_WALK, WAITING, QUEUES, END
};

// ---- What a block reads ----

struct Lists { const i64* starts; const int* entries; };

struct City {
    Lists rows;              // row -> demand points
    Lists columns;           // demand point -> positions, ascending; FLAG on the first of each tile
    const i64* units;        // by demand point
    const i64* singletons;   // by position
    const int* positions;    // by row
    const int* accounts;     // by row, its accounting group
    Lists members;           // accounting group -> rows
    int candidates, account_count;
    bool wide;               // gains need 64 bits
};

// A home is one slot of a candidate. The first stands at its position, and leads to the others.
struct Homes { const int *slots, *groups, *next; };

struct Order {
    const int* starts;              // by group, into the three lists by slot
    const int* rows;                // by slot
    const int* positions;           // by slot
    const int* by_group_singleton;  // each group's positions, by falling singleton coverage
    const int* by_singleton;        // all positions, likewise
    Homes homes;                    // a candidate in no group has the slot -1
    int groups;
};

// Either all pairs of candidates that may be too close, or a street graph whose first nodes they are.
struct Distances { Lists pairs; const int* millimetres; int nodes; bool are_streets; };

struct Pooling { int kind, width, slots, min_slots; bool enlarge; i64 trigger; };

struct Span { int first, count; };  // of the message

// Conflict classes stand end to end, with FLAG on the rows of every other one.
struct Scenario { int rounds, spacing, log; Span locks, barred, inactive, limits, classes; };

// ---- What a block keeps ----

enum Stage { NEW, RUNNING, STOPPED_SHORT, OVER };

struct Progress {
    int stage, locks_placed, done, doublings;
    int site;             // the row that the next round places, or -1
    bool is_lock, fills_account;
    bool cut;             // some list is shorter than its group's valid candidates
    int gain_left;
    int width, slots, min_slots;
    int top;              // nothing is valid before this place in by_singleton
    i64 ceiling;          // the largest singleton coverage of a valid candidate
    u64 locked;           // the weight that the locks cover
};
static_assert(sizeof(Progress) <= PROGRESS_CELLS * sizeof(i64), "the host leaves too little room");

// A scenario's state is one run of 8-byte cells in global memory, zero at first. During a launch,
// as many of its parts as fit are in shared memory. These point to wherever each is.
struct State {
    u32* stale;            // by region, a bit per tile whose key is out of date
    i64 *region_keys, *tile_keys;
    // By proposal group. Its list is its valid candidates before its frontier, `listed` counts
    // them, and `live` counts all valid ones. That is 0 or less in a group that is not active.
    int *frontiers, *listed, *live, *widths;
    int* heads;            // nothing is valid before this place in by_group_singleton
    i64* claims;           // to a share of the slots, and then what remains of the division
    int* room;             // by accounting group, the sites that its limit still admits
    u32 *valid, *covered;  // a bit per position, and per demand point
    void* gains;           // by position
    // A row's entries in the conflict classes, as a chain. They count from 1, and 0 ends it.
    int *last_entries, *earlier_entries;
    // By street node: the most of the spacing that is left on arrival from any site; a bit for each
    // of the two queues that it is in; and those queues.
    int* left_to_walk;
    u32* waiting;
    int* queues;
};

struct Shared {
    i64 cells[SHARED_CELLS];  // they begin with the Progress
    State state;
    Scenario scenario;
    i64 best_by_warp[WARPS];
    int queue_lengths[3];
    u32 work;                 // in this launch. A unit is one access to memory by a whole warp.
    bool paused;
};

struct Rollout {
    City city;
    Order order;
    Distances near;
    Pooling pooling;
    const int* message;
    Shared& shared;
    State& state;
    Scenario& scenario;
    Progress& progress;
};

#define STEP __device__ __forceinline__

// ---- Small things ----

STEP int lane() { return threadIdx.x % WARP; }
STEP int warp() { return threadIdx.x / WARP; }
STEP u32 lanes_below() { return (1u << lane()) - 1; }
STEP int lowest(u32 bits) { return __ffs(bits) - 1; }
STEP int warps_for(int items) { return (items + WARP - 1) / WARP; }

STEP i64 warp_max(i64 value)
{
    for (int offset = WARP / 2; offset; offset /= 2) {
        value = max(value, __shfl_xor_sync(ALL_LANES, value, offset));
    }
    return value;
}

STEP i64 warp_sum(i64 value)
{
    for (int offset = WARP / 2; offset; offset /= 2) value += __shfl_xor_sync(ALL_LANES, value, offset);
    return value;
}

STEP void spend(const Rollout& r, u32 work) { atomicAdd(&r.shared.work, work); }

STEP bool is_valid(const Rollout& r, u32 position)
{
    return r.state.valid[position / WARP] >> position % WARP & 1;
}

STEP i64 gain_at(const Rollout& r, int position)
{
    return r.city.wide ? ((i64*)r.state.gains)[position] : ((int*)r.state.gains)[position];
}

// The best key is kept per tile, and per region of 32 tiles. Tiles are dealt out to the warps in
// turn, so that neighbours are renewed side by side. A region is 32 successive tiles of one warp.
STEP int regions(const Rollout& r) { return warps_for(warps_for(r.city.candidates) / WARPS + 1) * WARPS; }
STEP int tile_of(int region, int bit) { return (region / WARPS * WARP + bit) * WARPS + region % WARPS; }

STEP void mark_stale(const Rollout& r, u32 position)
{
    const u32 tile = position / WARP, turn = tile / WARPS;
    atomicOr(&r.state.stale[turn / WARP * WARPS + tile % WARPS], 1u << turn % WARP);
}

// ---- Step 1: close what the site rules out ----

// Only the thread that clears the bit changes the counts, so a row may be closed many times over.
STEP void close_row(const Rollout& r, int row)
{
    const u32 position = r.city.positions[row], bit = 1u << position % WARP;
    if (!(atomicAnd(&r.state.valid[position / WARP], ~bit) & bit)) return;
    mark_stale(r, position);
    if (r.pooling.kind == WHOLE) return;
    const Homes& homes = r.order.homes;
    for (int home = position; home >= 0; home = homes.next[home]) {
        const int group = homes.groups[home];
        atomicAdd(&r.state.live[group], -1);
        if (homes.slots[home] < r.state.frontiers[group]) atomicAdd(&r.state.listed[group], -1);
    }
}

// The threads from `first` on, in strides, close the members of an accounting group.
STEP void close_account(const Rollout& r, int account, int first, int stride)
{
    const i64 last = r.city.members.starts[account + 1];
    for (i64 at = r.city.members.starts[account] + first; at < last; at += stride) {
        close_row(r, r.city.members.entries[at]);
    }
}

// A warp closes a conflict class from one of its entries to its end in one direction.
STEP void close_class(const Rollout& r, int entry, int direction)
{
    const int* classes = r.message + r.scenario.classes.first;
    const int flag = classes[entry] & FLAG;
    u32 beyond = 0;
    for (int at = entry + direction * lane(); !beyond; at += direction * WARP) {
        const bool alike = 0 <= at && at < r.scenario.classes.count && (classes[at] & FLAG) == flag;
        beyond = __ballot_sync(ALL_LANES, !alike);
        if (alike && !(beyond & lanes_below())) close_row(r, classes[at] & ~FLAG);
        if (lane() == 0) spend(r, 4);
    }
}

STEP void close_conflicts(const Rollout& r, int site)
{
    int turn = 0;
    for (int entry = r.state.last_entries[site]; entry; entry = r.state.earlier_entries[entry - 1]) {
        for (int direction = -1; direction <= 1; direction += 2) {
            if (turn++ % WARPS == warp()) close_class(r, entry - 1, direction);
        }
    }
}

STEP void close_near(const Rollout& r, int site)
{
    const i64 first = r.near.pairs.starts[site], last = r.near.pairs.starts[site + 1];
    for (i64 at = first + threadIdx.x; at < last; at += THREADS) {
        if (r.near.millimetres[at] < r.scenario.spacing) close_row(r, r.near.pairs.entries[at]);
    }
    if (threadIdx.x == 0) spend(r, warps_for(last - first));
}

// Queue a node for a level of the walk, if more of the spacing is left there than ever before.
STEP void arrive(const Rollout& r, int node, int left, int level)
{
    if (left <= 0 || atomicMax(&r.state.left_to_walk[node], left) >= left) return;
    const u32 bit = 1u << level % 2;
    if (atomicOr(&r.state.waiting[node], bit) & bit) return;
    const int place = atomicAdd(&r.shared.queue_lengths[level % 3], 1);
    r.state.queues[(i64)(level % 2) * r.near.nodes + place] = node;
}

// Bellman and Ford's search, a level at a time. It never forgets: where an earlier site left more
// of the spacing, all that lies beyond is closed already.
STEP void close_along_streets(const Rollout& r, int site)
{
    if (threadIdx.x == 0) {
        for (int& length : r.shared.queue_lengths) length = 0;
        arrive(r, site, r.scenario.spacing, 0);
    }
    for (int level = 0;; ++level) {
        __syncthreads();  // this level's queue is complete
        const int length = r.shared.queue_lengths[level % 3];
        if (length == 0) return;
        if (threadIdx.x == 0) {
            r.shared.queue_lengths[(level + 2) % 3] = 0;
            spend(r, 8 * WARPS + length);
        }
        for (int place = threadIdx.x; place < length; place += THREADS) {
            const int node = r.state.queues[(i64)(level % 2) * r.near.nodes + place];
            atomicAnd(&r.state.waiting[node], ~(1u << level % 2));
            if (node < r.city.candidates) close_row(r, node);
            const int left = atomicMax(&r.state.left_to_walk[node], 0);  // others may be raising it
            for (i64 at = r.near.pairs.starts[node]; at < r.near.pairs.starts[node + 1]; ++at) {
                arrive(r, r.near.pairs.entries[at], left - r.near.millimetres[at], level + 1);
            }
        }
    }
}

STEP void close_rivals(const Rollout& r, int site)
{
    if (threadIdx.x == THREADS - 1) close_row(r, site);
    if (r.progress.fills_account) close_account(r, r.city.accounts[site], threadIdx.x, THREADS);
    if (r.scenario.classes.count) close_conflicts(r, site);
    if (r.scenario.spacing && r.near.are_streets) close_along_streets(r, site);
    else if (r.scenario.spacing) close_near(r, site);
}

// ---- Step 2, in the first warp: form the pool. Lane `group % 32` keeps a group's entries. ----

// The place of the first valid one among `positions` from `first` to `last`, or else `last`.
STEP int first_valid(const Rollout& r, const int* positions, int first, int last)
{
    for (; first < last; first += WARP) {
        const int at = first + lane();
        const u32 found = __ballot_sync(ALL_LANES, at < last && is_valid(r, positions[at]));
        if (found) return first + lowest(found);
    }
    return last;
}

// A group claims its valid candidates times their top singleton coverage. Return the sum.
STEP i64 renew_claims(const Rollout& r)
{
    const int* by_singleton = r.order.by_group_singleton;
    i64 total = 0;
    for (int first = 0; first < r.order.groups; first += WARP) {
        const int group = first + lane();
        const int live = group < r.order.groups ? r.state.live[group] : 0;
        int head = live > 0 ? r.state.heads[group] : 0;
        const bool behind = live > 0 && !is_valid(r, by_singleton[head]);
        for (u32 todo = __ballot_sync(ALL_LANES, behind); todo; todo &= todo - 1) {
            const int from = __shfl_sync(ALL_LANES, head, lowest(todo));
            const int found = first_valid(r, by_singleton, from, r.order.starts[first + lowest(todo) + 1]);
            if (lane() == lowest(todo)) r.state.heads[group] = head = found;
        }
        const i64 claim = live > 0 ? live * r.city.singletons[by_singleton[head]] : 0;
        if (group < r.order.groups) r.state.claims[group] = claim;
        total += claim;
    }
    return warp_sum(total);
}

// The quotient of `slots * claim / total`, exact although the product may pass 64 bits. The claim
// becomes the remainder. The floating-point quotient is off by far less than one, so the remainder
// that goes with it fits 64 bits, and unsigned arithmetic finds it whatever wraps on the way.
STEP int divide(int slots, i64& claim, i64 total)
{
    const i64 whole = slots * ((double)claim / (double)total);
    const i64 remainder = (u64)slots * (u64)claim - (u64)whole * (u64)total;
    const int correction = remainder < 0 ? -1 : remainder >= total;
    claim = remainder - correction * total;
    return whole + correction;
}

// How many groups have a value of at least `least`.
template <class T> STEP int groups_from(const Rollout& r, const T* by_group, i64 least)
{
    int count = 0;
    for (int first = 0; first < r.order.groups; first += WARP) {
        const int group = first + lane();
        count += __popc(__ballot_sync(ALL_LANES, group < r.order.groups && by_group[group] >= least));
    }
    return count;
}

// One more slot for the `left` largest remainders, ties by group order.
STEP void give_to_largest(const Rollout& r, int left, i64 total)
{
    const i64* remainders = r.state.claims;
    i64 least = 1;  // at least `left` groups reach it, and fewer reach `beyond`
    for (i64 beyond = total; beyond - least > 1;) {
        const i64 middle = least + (beyond - least) / 2;
        const int count = groups_from(r, remainders, middle);
        if (count >= left) least = middle;
        else beyond = middle;
        if (count == left) break;
    }
    left -= groups_from(r, remainders, least + 1);
    for (int first = 0; first < r.order.groups; first += WARP) {
        const int group = first + lane();
        const i64 remainder = group < r.order.groups ? remainders[group] : 0;
        const u32 tied = __ballot_sync(ALL_LANES, remainder == least);
        if (remainder > least || (remainder == least && __popc(tied & lanes_below()) < left)) {
            ++r.state.widths[group];
        }
        left -= __popc(tied);
    }
}

// The adaptive widths: `min_slots` each, and the rest by largest remainder.
STEP void share_slots(const Rollout& r)
{
    const i64 total = renew_claims(r);
    const i64 spare = r.progress.slots - (i64)r.progress.min_slots * groups_from(r, r.state.live, 1);
    const bool shared_out = spare > 0 && total > 0;
    int given = 0;
    for (int group = lane(); group < r.order.groups; group += WARP) {
        const int share = shared_out ? divide(spare, r.state.claims[group], total) : 0;
        r.state.widths[group] = r.state.live[group] > 0 ? r.progress.min_slots + share : 0;
        given += share;
    }
    const int left = shared_out ? spare - warp_sum(given) : 0;
    if (left) give_to_largest(r, left, total);
}

// Move a group's frontier past so many valid candidates, backwards if negative. Return where to.
STEP int move_frontier(const Rollout& r, int group, int frontier, int change)
{
    const int direction = change > 0 ? 1 : -1;
    const int first = r.order.starts[group], last = r.order.starts[group + 1];
    for (int missing = change * direction; missing > 0;) {
        const int slot = change > 0 ? frontier + lane() : frontier - 1 - lane();
        const int position = first <= slot && slot < last ? r.order.positions[slot] : -1;
        const bool valid = position >= 0 && is_valid(r, position);
        const u32 votes = __ballot_sync(ALL_LANES, valid);
        const bool passed = __popc(votes & lanes_below()) < missing;
        if (passed && valid) mark_stale(r, position);
        frontier += direction * __popc(__ballot_sync(ALL_LANES, passed));
        missing -= __popc(votes);
        if (lane() == 0) spend(r, WARPS);
    }
    return frontier;
}

// Bring every list to its width. Say whether any is cut short.
STEP bool fit_lists(const Rollout& r)
{
    bool cut = false;
    for (int first = 0; first < r.order.groups; first += WARP) {
        const int group = first + lane();
        int change = 0, frontier = 0;
        if (group < r.order.groups && r.state.live[group] > 0) {
            const int width = r.pooling.kind == FIXED ? r.progress.width : r.state.widths[group];
            const int length = min(width, r.state.live[group]);
            cut |= length < r.state.live[group];
            change = length - r.state.listed[group];
            frontier = r.state.frontiers[group];
            r.state.listed[group] = length;
        }
        for (u32 todo = __ballot_sync(ALL_LANES, change != 0); todo; todo &= todo - 1) {
            const int owner = lowest(todo);
            const int from = __shfl_sync(ALL_LANES, frontier, owner);
            const int to = move_frontier(r, first + owner, from, __shfl_sync(ALL_LANES, change, owner));
            if (lane() == owner) r.state.frontiers[group] = to;
        }
    }
    return __ballot_sync(ALL_LANES, cut);
}

STEP void form_pool(const Rollout& r)
{
    if (r.pooling.kind == ADAPTIVE) share_slots(r);
    const bool cut = r.pooling.kind != WHOLE && fit_lists(r);
    const int top = first_valid(r, r.order.by_singleton, r.progress.top, r.city.candidates);
    __syncwarp();  // every lane has read the old top
    if (lane() == 0) {
        r.progress.cut = cut;
        r.progress.top = top;
        r.progress.ceiling = top < r.city.candidates ? r.city.singletons[r.order.by_singleton[top]] : 0;
        if (r.pooling.kind != WHOLE) spend(r, 4 * WARPS * warps_for(r.order.groups));
    }
}

// ---- Step 2, in the other warps: cover the site's demand ----

// A warp takes a demand point's weight from the valid candidates in its column.
STEP void lower_gains(const Rollout& r, const int* column, int length, i64 weight)
{
    constexpr int AT_ONCE = 4;  // loads that are under way together
    for (int first = lane(); first < length; first += AT_ONCE * WARP) {
        int entries[AT_ONCE];
#pragma unroll
        for (int item = 0; item < AT_ONCE; ++item) {
            entries[item] = first + item * WARP < length ? column[first + item * WARP] : -1;
        }
#pragma unroll
        for (int item = 0; item < AT_ONCE; ++item) {
            if (entries[item] < 0) break;
            const u32 position = entries[item] & ~FLAG, valid = r.state.valid[position / WARP];
            if (valid && entries[item] & FLAG) mark_stale(r, position);
            if (!(valid >> position % WARP & 1)) continue;
            if (r.city.wide) atomicAdd((u64*)r.state.gains + position, (u64)-weight);
            else atomicAdd((int*)r.state.gains + position, (int)-weight);
        }
    }
}

STEP void cover(const Rollout& r, int site)
{
    constexpr int WORKERS = WARPS - 1;
    const i64 last = r.city.rows.starts[site + 1];
    for (i64 first = r.city.rows.starts[site]; first < last; first += WORKERS * WARP) {
        // Entries are dealt out warp by warp, so that a short row still occupies them all.
        const i64 entry = first + lane() * WORKERS + warp() - 1;
        i64 weight = 0, start = 0;
        int length = 0;
        if (entry < last) {
            const u32 point = r.city.rows.entries[entry], bit = 1u << point % WARP;
            if (!(atomicOr(&r.state.covered[point / WARP], bit) & bit)) {
                weight = r.city.units[point];
                start = r.city.columns.starts[point];
                length = r.city.columns.starts[point + 1] - start;
                spend(r, warps_for(length));
                if (r.progress.is_lock) atomicAdd(&r.progress.locked, (u64)weight);
            }
        }
        for (u32 todo = __ballot_sync(ALL_LANES, weight != 0); todo; todo &= todo - 1) {
            const int owner = lowest(todo);
            const int* column = r.city.columns.entries + __shfl_sync(ALL_LANES, start, owner);
            const int count = __shfl_sync(ALL_LANES, length, owner);
            lower_gains(r, column, count, __shfl_sync(ALL_LANES, weight, owner));
        }
    }
}

// ---- Step 3: renew the keys ----

// A candidate stands in the pool where the first list that holds it puts it. Outside, its key is 0.
STEP i64 key_at(const Rollout& r, int position)
{
    if (!is_valid(r, position)) return 0;
    const i64 gain = gain_at(r, position);
    const Homes& homes = r.order.homes;
    for (int home = position; home >= 0; home = homes.next[home]) {
        const int slot = homes.slots[home];
        if (slot < r.state.frontiers[homes.groups[home]]) return gain << TIE_BITS | (LAST_TIE - slot);
    }
    return 0;
}

// A lane keeps the key of one of the region's tiles. Return the best.
STEP i64 renew_region(const Rollout& r, int region, u32 stale)
{
    i64 key = r.state.tile_keys[region * WARP + lane()];
    for (u32 todo = stale; todo; todo &= todo - 1) {
        const i64 best = warp_max(key_at(r, tile_of(region, lowest(todo)) * WARP + lane()));
        if (lane() == lowest(todo)) r.state.tile_keys[region * WARP + lane()] = key = best;
    }
    if (lane() == 0) spend(r, __popc(stale));
    return warp_max(key);
}

// A lane keeps the key of one of the warp's regions.
STEP void renew_keys(const Rollout& r)
{
    i64 best = 0;
    for (int first = warp(); first < regions(r); first += WARP * WARPS) {
        const int region = first + lane() * WARPS;
        const u32 stale = region < regions(r) ? r.state.stale[region] : 0;
        for (u32 todo = __ballot_sync(ALL_LANES, stale != 0); todo; todo &= todo - 1) {
            const int owner = lowest(todo);
            const i64 key = renew_region(r, first + owner * WARPS, __shfl_sync(ALL_LANES, stale, owner));
            if (lane() == owner) {
                r.state.region_keys[region] = key;
                r.state.stale[region] = 0;
            }
        }
        if (region < regions(r)) best = max(best, r.state.region_keys[region]);
    }
    best = warp_max(best);
    if (lane() == 0) r.shared.best_by_warp[warp()] = best;
}

// ---- Step 4, in one thread: decide ----

STEP void take(const Rollout& r, int site, bool is_lock)
{
    r.progress.site = site;
    r.progress.is_lock = is_lock;
    r.progress.fills_account = --r.state.room[r.city.accounts[site]] == 0;
}

STEP int doubled(int size) { return size > WIDEST / 2 ? WIDEST : 2 * max(size, 1); }

// The log has the round of each doubling, and then per round its site, gain and screening score.
STEP void decide(const Rollout& r, i64* log)
{
    Progress& progress = r.progress;
    progress.site = -1;
    if (progress.locks_placed < r.scenario.locks.count) {
        return take(r, r.message[r.scenario.locks.first + progress.locks_placed++], true);
    }
    if (r.scenario.rounds == 0) {
        progress.stage = OVER;
        return;
    }
    i64 key = 0;
    for (const i64 best : r.shared.best_by_warp) key = max(key, best);
    const i64 gain = key >> TIE_BITS, score = progress.ceiling - gain;
    i64* round = log + MOST_DOUBLINGS + 3 * progress.done;
    round[1] = gain;
    round[2] = score;
    if (r.pooling.enlarge && progress.cut && (gain == 0 || score > r.pooling.trigger)) {
        log[progress.doublings++] = progress.done;
        progress.width = doubled(progress.width);
        progress.slots = doubled(progress.slots);
        progress.min_slots = doubled(progress.min_slots);
    } else if (gain == 0) {
        progress.stage = progress.cut ? STOPPED_SHORT : OVER;
    } else {
        take(r, r.order.rows[LAST_TIE - (key & LAST_TIE)], false);
        round[0] = progress.site;
        if (++progress.done == r.scenario.rounds) progress.stage = OVER;
    }
}

// ---- Before the first round, and after the last ----

STEP void open_groups(const Rollout& r)
{
    const int* starts = r.order.starts;
    for (int group = threadIdx.x; group < r.order.groups; group += THREADS) {
        r.state.live[group] = starts[group + 1] - starts[group];
        r.state.heads[group] = starts[group];
        r.state.frontiers[group] = starts[group + (r.pooling.kind == WHOLE)];
    }
    __syncthreads();  // all groups are open before some are closed again
    for (int item = threadIdx.x; item < r.scenario.inactive.count; item += THREADS) {
        const int group = r.message[r.scenario.inactive.first + item];
        r.state.live[group] = 0;
        r.state.frontiers[group] = starts[group];
    }
}

STEP bool is_offered(const Rollout& r, int position)
{
    const Homes& homes = r.order.homes;
    for (int home = position; home >= 0; home = homes.next[home]) {
        if (homes.slots[home] >= 0 && r.state.live[homes.groups[home]] > 0) return true;
    }
    return false;
}

// A candidate is valid if an active group offers it, and gains all that it covers.
STEP void open_candidates(const Rollout& r)
{
    for (int tile = warp(); tile < warps_for(r.city.candidates); tile += WARPS) {
        const int position = tile * WARP + lane();
        const bool valid = position < r.city.candidates && is_offered(r, position);
        if (valid && r.city.wide) ((i64*)r.state.gains)[position] = r.city.singletons[position];
        else if (valid) ((int*)r.state.gains)[position] = r.city.singletons[position];
        const u32 bits = __ballot_sync(ALL_LANES, valid);
        if (lane() == 0) {
            r.state.valid[tile] = bits;
            mark_stale(r, position);
        }
    }
}

STEP void apply_lists(const Rollout& r)
{
    const Scenario& scenario = r.scenario;
    for (int item = threadIdx.x; item < scenario.barred.count; item += THREADS) {
        close_row(r, r.message[scenario.barred.first + item]);
    }
    for (int account = warp(); account < r.city.account_count; account += WARPS) {
        const int limit = scenario.limits.count ? r.message[scenario.limits.first + account] : WIDEST;
        if (lane() == 0) r.state.room[account] = limit;
        if (limit == 0) close_account(r, account, lane(), WARP);
    }
    for (int entry = threadIdx.x; entry < scenario.classes.count; entry += THREADS) {
        const int row = r.message[scenario.classes.first + entry] & ~FLAG;
        r.state.earlier_entries[entry] = atomicExch(&r.state.last_entries[row], entry + 1);
    }
}

STEP void begin(const Rollout& r)
{
    open_groups(r);
    __syncthreads();  // it is known which groups are active
    open_candidates(r);
    __syncthreads();  // every valid bit is set before one is cleared
    apply_lists(r);
    if (threadIdx.x == 0) {
        r.progress.stage = RUNNING;
        r.progress.site = -1;
        r.progress.width = r.pooling.width;
        r.progress.slots = r.pooling.slots;
        r.progress.min_slots = r.pooling.min_slots;
        spend(r, 4 * warps_for(r.city.candidates));
    }
    __syncthreads();
}

// The full scan that tells a truncated stop from an exhausted one.
STEP void look_for_gain(const Rollout& r)
{
    bool found = false;
    for (int position = threadIdx.x; position < r.city.candidates; position += THREADS) {
        found |= is_valid(r, position) && gain_at(r, position) > 0;
    }
    if (found) atomicExch(&r.progress.gain_left, 1);
}

// ---- A launch ----

struct Memory {
    const i64* layout;  // by Part, its first cell
    i64 *shared_cells, *global_cells;
    int shared_count;   // this many cells are in shared memory. No part lies across the border.

    template <class T> STEP void find(T*& pointer, Part part) const
    {
        pointer = (T*)((layout[part] < shared_count ? shared_cells : global_cells) + layout[part]);
    }
};

STEP void find_parts(State& state, const Memory& memory)
{
    memory.find(state.stale, STALE);
    memory.find(state.region_keys, REGION_KEYS);
    memory.find(state.frontiers, FRONTIERS);
    memory.find(state.listed, LISTED);
    memory.find(state.live, LIVE);
    memory.find(state.widths, WIDTHS);
    memory.find(state.heads, HEADS);
    memory.find(state.claims, CLAIMS);
    memory.find(state.room, ROOM);
    memory.find(state.valid, VALID);
    memory.find(state.covered, COVERED);
    memory.find(state.tile_keys, TILE_KEYS);
    memory.find(state.gains, GAINS);
    memory.find(state.last_entries, LAST_ENTRIES);
    memory.find(state.earlier_entries, EARLIER_ENTRIES);
    memory.find(state.left_to_walk, LEFT_TO_WALK);
    memory.find(state.waiting, WAITING);
    memory.find(state.queues, QUEUES);
}

STEP void copy_cells(i64* to, const i64* from, int count)
{
    for (int cell = threadIdx.x; cell < count; cell += THREADS) to[cell] = from[cell];
}

STEP void play_rounds(const Rollout& r, i64* results, u32 allowance)
{
    while (r.progress.stage == RUNNING && !r.shared.paused) {
        const int site = r.progress.site;
        const bool choosing = r.progress.locks_placed == r.scenario.locks.count;
        if (site >= 0) close_rivals(r, site);
        __syncthreads();  // the valid bits and the counts stand for this round
        if (warp() == 0 && choosing) form_pool(r);
        if (warp() != 0 && site >= 0) cover(r, site);
        __syncthreads();  // so do the pool and the gains
        if (choosing) renew_keys(r);
        __syncthreads();  // every warp has reported its best
        if (threadIdx.x == 0) {
            decide(r, results + r.scenario.log);
            r.shared.work += 4 * WARPS + regions(r) / WARP;
            r.shared.paused = r.shared.work >= allowance;
        }
        __syncthreads();  // all know the decision
    }
}

STEP void write_report(const Progress& progress, i64* report)
{
    report[FINISHED] = progress.stage == OVER;
    report[DONE] = progress.done;
    report[DOUBLINGS] = progress.doublings;
    report[LOCKED] = progress.locked;
    report[GAIN_LEFT] = progress.gain_left;
}

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) rollout(
    // The City
    const i64* __restrict__ row_starts, const int* __restrict__ points,
    const i64* __restrict__ column_starts, const int* __restrict__ columns,
    const i64* __restrict__ units, const i64* __restrict__ singletons,
    const int* __restrict__ positions, const int* __restrict__ accounts,
    const i64* __restrict__ member_starts, const int* __restrict__ members,
    int candidates, int account_count, int wide,
    // The Order
    const int* __restrict__ group_starts, const int* __restrict__ slot_rows,
    const int* __restrict__ slot_positions, const int* __restrict__ by_group_singleton,
    const int* __restrict__ by_singleton, const int* __restrict__ home_slots,
    const int* __restrict__ home_groups, const int* __restrict__ next_homes, int groups,
    // The Distances
    const i64* __restrict__ near_starts, const int* __restrict__ near,
    const int* __restrict__ millimetres, int nodes, int are_streets,
    // The Pooling
    int kind, int width, int slots, int min_slots, int enlarge, i64 trigger,
    // The batch
    const int* __restrict__ message,  // a Scenario per block, and then their lists
    const i64* __restrict__ layout,
    int shared_count,
    i64* states,                      // [block][layout[END]]
    i64* results,                     // a Report per block, and then their logs
    u32 allowance)                    // of work, for each block
{
    __shared__ Shared shared;
    const Rollout r = {
        {{row_starts, points}, {column_starts, columns}, units, singletons, positions, accounts,
         {member_starts, members}, candidates, account_count, wide != 0},
        {group_starts, slot_rows, slot_positions, by_group_singleton, by_singleton,
         {home_slots, home_groups, next_homes}, groups},
        {{near_starts, near}, millimetres, nodes, are_streets != 0},
        {kind, width, slots, min_slots, enlarge != 0, trigger},
        message, shared, shared.state, shared.scenario, *(Progress*)shared.cells,
    };
    i64* const saved = states + blockIdx.x * layout[END];

    copy_cells(shared.cells, saved, shared_count);
    if (threadIdx.x == 0) {
        find_parts(shared.state, {layout, shared.cells, saved, shared_count});
        shared.scenario = ((const Scenario*)message)[blockIdx.x];
        shared.work = 0;
        shared.paused = false;
    }
    __syncthreads();
    if (r.progress.stage == OVER) return;
    if (r.progress.stage == NEW) begin(r);
    play_rounds(r, results, allowance);
    if (r.progress.stage == STOPPED_SHORT) look_for_gain(r);
    __syncthreads();  // the scan is complete, and nobody asks for the stage again
    if (threadIdx.x == 0) {
        if (r.progress.stage == STOPPED_SHORT) r.progress.stage = OVER;
        write_report(r.progress, results + blockIdx.x * REPORT_SIZE);
    }
    __syncthreads();
    copy_cells(saved, shared.cells, shared_count);
}
