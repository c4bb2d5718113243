// The nearest indexed point to each position, a thread for each, on the cell grid of grid.py.
// Lengths are whole millimetres and the lowest row wins a tie, so the result is the CPU's.

typedef long long i64;

constexpr int THREADS = 128;
constexpr int RESIDENT = 1024 / THREADS;  // allows 64 registers, where 32 might mean a spill

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) nearest_rows(
    const i64* __restrict__ positions,   // x and y in turn
    const i64* __restrict__ cell_starts,
    const i64* __restrict__ xs,
    const i64* __restrict__ ys,
    const int* __restrict__ rows,
    int* __restrict__ nearest,           // -1 where nothing lies within `limit`
    int count,
    i64 left,
    i64 bottom,
    i64 side,
    i64 columns,
    i64 lines,
    i64 limit)
{
    const int item = blockIdx.x * THREADS + threadIdx.x;
    if (item >= count) return;
    const i64 x = positions[2 * item], y = positions[2 * item + 1];
    int best = -1;
    // Only comparisons touch a wild coordinate, so nothing can overflow.
    if (x >= left - limit && x <= left + columns * side + limit &&
        y >= bottom - limit && y <= bottom + lines * side + limit) {
        // Most positions lie close to a point, so a small search comes first.
        for (i64 reach = min(side, limit);; reach = min(3 * reach, limit)) {
            // Division rounds a negative up to 0. That adds a cell, whose points are all too far.
            const i64 first = max(x - reach - left, 0LL) / side;
            const i64 last = min((x + reach - left) / side, columns - 1);
            const i64 highest = first > last ? -1 : min((y + reach - bottom) / side, lines - 1);
            i64 least = reach * reach + 1;
            for (i64 line = max(y - reach - bottom, 0LL) / side; line <= highest; ++line) {
                const i64 end = cell_starts[line * columns + last + 1];
                for (i64 point = cell_starts[line * columns + first]; point < end; ++point) {
                    const i64 east = xs[point] - x, north = ys[point] - y;
                    const i64 square = east * east + north * north;
                    if (square < least || (square == least && rows[point] < best)) {
                        best = rows[point];
                        least = square;
                    }
                }
            }
            if (best >= 0 || reach == limit) break;
        }
    }
    nearest[item] = best;
}
