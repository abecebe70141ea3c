/* What differs between kinds of processor. */

/* While it plays, numbers too small for full precision count as zero. They would take a hundred times as long. */
#ifdef __x86_64__
#include <cpuid.h>

static inline uint64_t flush_denormals(void) {
    const unsigned mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(mode | 0x8040);
    return mode;
}

static inline void restore_denormals(uint64_t mode) { __builtin_ia32_ldmxcsr(mode); }

#define WIDE __attribute__((target("avx2,fma")))

static bool has_wide_vectors(void) {
    unsigned a, b, c, d;
    const unsigned needed = bit_FMA | bit_OSXSAVE | bit_AVX;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return false;
    __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    const bool system_saves_them = (a & 6) == 6;
    return system_saves_them && __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & bit_AVX2);
}

#elif defined __wasm__

/* WebAssembly has no such mode, so wasm.c keeps the signal clear of those numbers. */
static inline uint64_t flush_denormals(void) { return 0; }

static inline void restore_denormals(uint64_t mode) {}

#define WIDE

static bool has_wide_vectors(void) { return false; }

#else

static inline void restore_denormals(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode)); }

static inline uint64_t flush_denormals(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    restore_denormals(mode | 1 << 24);
    return mode;
}

#define WIDE

static bool has_wide_vectors(void) { return false; }

#endif
