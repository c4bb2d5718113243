// Runs launches in a process of its own, as the sanitizers need. It reads each from standard input
// and writes the arrays back. Every array gets an allocation of exactly its size.
#include <stdio.h>
#include <stdlib.h>

#include "cuda.h"

struct Header { char name[32]; long long blocks, threads, seed, count; };

static void take(void* to, size_t size) { if (fread(to, 1, size, stdin) != size) exit(0); }

int main()
{
    for (;;) {
        Header header;
        take(&header, sizeof header);
        long long sizes[64], values[64];  // a size of -1 stands for a scalar
        void* arguments[65] = {};
        for (int at = 0; at < header.count; ++at) {
            take(&sizes[at], 8);
            arguments[at] = &values[at];
            if (sizes[at] < 0) take(&values[at], 8);
            else take((void*)(values[at] = (long long)malloc(sizes[at])), sizes[at]);
        }
        if (const char* fault = launch(header.name, header.blocks, header.threads, arguments, header.seed)) {
            fputs(fault, stderr);
            return 1;
        }
        for (int at = 0; at < header.count; ++at) {
            if (sizes[at] < 0) continue;
            fwrite((void*)values[at], 1, sizes[at], stdout);
            free((void*)values[at]);
        }
        fflush(stdout);
    }
}
