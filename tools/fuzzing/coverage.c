/* Gives libFuzzer the coverage of code compiled by GCC.
 *
 * libFuzzer reads the counters that Clang inlines. GCC offers only a call from each basic block,
 * so this counts the calls, by a hash of each block and the one before it. */
#include <stdint.h>

#define BITS 14
#define EDGES (1 << BITS)
#define LOCAL __attribute__((visibility("hidden")))

void __sanitizer_cov_8bit_counters_init(uint8_t *start, uint8_t *stop);
void __sanitizer_cov_pcs_init(const uintptr_t *start, const uintptr_t *stop);

static uint8_t counters[EDGES];
/* libFuzzer demands an address and a word of flags for each counter. */
static uintptr_t addresses[2 * EDGES];
static uint32_t previous;

__attribute__((constructor)) static void register_counters(void) {
    __sanitizer_cov_8bit_counters_init(counters, counters + EDGES);
    __sanitizer_cov_pcs_init(addresses, addresses + 2 * EDGES);
}

LOCAL void __sanitizer_cov_trace_pc(void) {
    uintptr_t address = (uintptr_t)__builtin_return_address(0);
    uint32_t block = (uint32_t)(address - (uintptr_t)counters) * 2654435761u >> (32 - BITS);
    uint32_t edge = block ^ previous;
    counters[edge] += counters[edge] < UINT8_MAX;
    addresses[2 * edge] = address;
    previous = block >> 1;
}

/* GCC also traces comparisons of floating-point numbers, which libFuzzer does not use. */
LOCAL void __sanitizer_cov_trace_cmpf(float left, float right) {}
LOCAL void __sanitizer_cov_trace_cmpd(double left, double right) {}
