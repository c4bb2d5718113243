// Runs a launch on one processor: block after block, with a fiber for each thread.
//
// Blocks run in shuffled order. A fiber runs until it meets its warp or its block, and then one of
// those that are ready is drawn by lot. This file is never instrumented. It tells ThreadSanitizer
// that each fiber is a thread, and that nothing but a barrier orders their memory.
#include <stdlib.h>
#include <string.h>

#include "cuda.h"

Index threadIdx, blockIdx, gridDim;

#define OPTIONAL extern "C" __attribute__((weak))
OPTIONAL void* __tsan_create_fiber(unsigned);
OPTIONAL void* __tsan_get_current_fiber();
OPTIONAL void __tsan_switch_to_fiber(void*, unsigned);
OPTIONAL void __tsan_acquire(void*);
OPTIONAL void __tsan_release(void*);
OPTIONAL char __start_shared_memory[], __stop_shared_memory[];

constexpr int MOST = 256, HOST = MOST, STACK = 1 << 16;
alignas(64) static char stacks[MOST][STACK + 64];  // the odd size spreads them over the cache
static void thread_main();

#if defined(__x86_64__) && !defined(PORTABLE)
// swapcontext makes a system call, which takes fifty times as long as this.
static void* contexts[MOST + 1];
extern "C" void swap_stacks(void** from, void** to);
asm(".text\n.hidden swap_stacks\nswap_stacks:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov (%rsi), %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");
static void prepare(int fiber)
{
    void** top = (void**)(stacks[fiber] + STACK);
    top[-1] = nullptr, top[-2] = (void*)thread_main;
    contexts[fiber] = top - 8;
}
#else
#include <ucontext.h>
static ucontext_t contexts[MOST + 1];
#define swap_stacks swapcontext
static void prepare(int fiber)
{
    getcontext(&contexts[fiber]);
    contexts[fiber].uc_stack.ss_sp = stacks[fiber], contexts[fiber].uc_stack.ss_size = STACK;
    makecontext(&contexts[fiber], thread_main, 0);
}
#endif

// Meetings alternate between two sides, because one fiber may reach the next before another has
// woken from the last.
struct Meeting { int arrived, line, side; long long values[2][33]; };
static Meeting warps[MOST / 32], block;
static int ready[MOST], ready_count, current = HOST, thread_count, finished;
static void* sanitizer_fibers[MOST + 1];
static char block_begins, block_ends;
static unsigned long long lot;
static const char* fault;
static const Entry* kernel;
static void* arguments[64];

static unsigned draw(unsigned below)
{
    lot = lot * 6364136223846793005ull + 1442695040888963407ull;
    return (lot >> 32) * below >> 32;
}

static void acquire(void* what) { if (__tsan_acquire) __tsan_acquire(what); }
static void release(void* what) { if (__tsan_release) __tsan_release(what); }

static void yield()
{
    int from = current;
    current = HOST;
    if (ready_count && !fault) {
        int& drawn = ready[draw(ready_count)];
        threadIdx.x = current = drawn;
        drawn = ready[--ready_count];
    }
    if (current == from) return;
    if (__tsan_switch_to_fiber) __tsan_switch_to_fiber(sanitizer_fibers[current], 1 /* no order */);
    swap_stacks(&contexts[from], &contexts[current]);
}

static void thread_main()
{
    acquire(&block_begins);
    kernel->call(arguments);
    release(&block_ends);
    ++finished;
    yield();
}

static long long* meet(Meeting& meeting, int first, int count, bool orders_memory, int line)
{
    long long* side = meeting.values[meeting.side];
    if (meeting.arrived++ && meeting.line != line) fault = "threads meet at different lines";
    meeting.line = line;
    if (orders_memory) release(side);
    if (meeting.arrived == count) {
        meeting.arrived = 0, meeting.side ^= 1, side[32] = 0;
        for (int lane = 0; lane < 32; ++lane) side[32] |= (side[lane] & 1) << lane;  // a ballot
        for (int fiber = first; fiber < first + count; ++fiber) ready[ready_count++] = fiber;
    }
    yield();
    if (orders_memory) acquire(side);
    return side;
}

void meet_block(int line) { meet(block, 0, thread_count, true, line); }

const long long* meet_warp(unsigned mask, long long value, bool orders_memory, int line)
{
    if (mask != ~0u) fault = "only whole warps are emulated";
    Meeting& warp = warps[current / 32];
    warp.values[warp.side][current % 32] = value;
    return meet(warp, current / 32 * 32, 32, orders_memory, line);
}

static void run_block()
{
    if (__start_shared_memory) memset(__start_shared_memory, 0xa5, __stop_shared_memory - __start_shared_memory);
    for (Meeting& warp : warps) warp.arrived = 0;
    block.arrived = finished = ready_count = 0;
    for (int fiber = 0; fiber < thread_count; ++fiber) {
        if (__tsan_create_fiber && !sanitizer_fibers[fiber]) sanitizer_fibers[fiber] = __tsan_create_fiber(0);
        prepare(ready[ready_count++] = fiber);
    }
    release(&block_begins);
    yield();
    acquire(&block_ends);
    if (!fault && finished < thread_count) fault = "some threads wait for others that never come";
}

// Returns what went wrong, or null. `given` holds a pointer to each argument, and then null.
const char* launch(const char* name, unsigned blocks, unsigned threads, void** given, unsigned long long seed)
{
    for (kernel = entries; kernel->name && strcmp(kernel->name, name);) ++kernel;
    if (!kernel->name || threads > MOST || threads % 32) return "no such kernel or block size";
    static long long values[64];
    for (int at = 0; given[at]; ++at) arguments[at] = &(values[at] = *(long long*)given[at]);
    if (__tsan_get_current_fiber) sanitizer_fibers[HOST] = __tsan_get_current_fiber();
    gridDim.x = blocks, thread_count = threads, lot = seed, fault = nullptr;
    unsigned* left = (unsigned*)malloc(blocks * sizeof(unsigned));
    for (unsigned at = 0; at < blocks; ++at) left[at] = at;
    while (blocks && !fault) {
        unsigned& drawn = left[draw(blocks)];
        blockIdx.x = drawn, drawn = left[--blocks];
        run_block();
    }
    free(left);
    return fault;
}

#ifdef COUNTING
// g++ calls these before each access of a kernel. Stacks, shared memory and arguments lie in this
// library's own image, so whatever lies outside it is the device's global memory.
extern "C" char __ehdr_start[], _end[];
unsigned long long bytes_read, bytes_written;
#define OUTSIDE(at) (at < __ehdr_start || at >= _end)
#define COUNT(size) \
    extern "C" void __asan_load##size##_noabort(char* at) { bytes_read += size * OUTSIDE(at); } \
    extern "C" void __asan_store##size##_noabort(char* at) { bytes_written += size * OUTSIDE(at); }
COUNT(1) COUNT(2) COUNT(4) COUNT(8) COUNT(16)
extern "C" void __asan_loadN_noabort(char* at, size_t size) { bytes_read += size * OUTSIDE(at); }
extern "C" void __asan_storeN_noabort(char* at, size_t size) { bytes_written += size * OUTSIDE(at); }
void count_atomic(void* at, int size)
{
    if (OUTSIDE((char*)at)) bytes_read += size, bytes_written += size;
}
#endif
