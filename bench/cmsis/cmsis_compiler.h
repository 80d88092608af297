/* CMSIS-DSP's package leaves out CMSIS-Core. This gives it the same instructions under the names that it uses. */
#ifndef CMSIS_COMPILER_H
#define CMSIS_COMPILER_H

#include <arm_acle.h>
#include <stdint.h>

#define __STATIC_INLINE static inline
#define __STATIC_FORCEINLINE static inline __attribute__((always_inline))
#define __ALIGNED(bytes) __attribute__((aligned(bytes)))
#define __WEAK __attribute__((weak))
#define __CLZ __builtin_clz
#define __ROR(word, places) ((uint32_t)(word) >> (places) | (uint32_t)(word) << (32 - (places)))

#ifdef __ARM_FEATURE_DSP
#define __SSAT __ssat
#define __USAT __usat
#define __QADD __qadd
#define __QSUB __qsub
#define __QADD16 __qadd16
#define __SMLAD __smlad
#define __SMLADX __smladx
#define __SMLALD __smlald
#define __SMLALDX __smlaldx
#define __SXTB16 __sxtb16
#define PACK(instruction, a, b, shift)                                                    \
    ({                                                                                    \
        uint32_t packed;                                                                  \
        __asm__(instruction " %3" : "=r"(packed) : "r"(a), "r"(b), "I"(shift));           \
        packed;                                                                           \
    })
#define __PKHBT(a, b, shift) PACK("pkhbt %0, %1, %2, lsl", a, b, shift)
#define __PKHTB(a, b, shift) ((shift) ? PACK("pkhtb %0, %1, %2, asr", a, b, (shift) ? (shift) : 1) : __PKHBT(b, a, 0))
#else
__STATIC_FORCEINLINE int32_t __SSAT(int32_t value, uint32_t bits)
{
    const int32_t most = (int32_t)((1u << (bits - 1u)) - 1u);

    return value > most ? most : value < ~most ? ~most : value;
}
#endif

#endif
