/* Compiles the kernels for one instruction set, which ISA, LANES, TARGET and SQRT describe. */

typedef double NAMED(doubles) __attribute__((vector_size(8 * LANES), may_alias));
typedef double NAMED(loose) __attribute__((vector_size(8 * LANES), may_alias, aligned(8)));
typedef int64_t NAMED(integers) __attribute__((vector_size(8 * LANES), may_alias));
typedef int32_t NAMED(indices) __attribute__((vector_size(4 * LANES)));

#include "eigh.h"
#include "invert.h"
#include "mix.h"
#include "packed.h"

#undef ISA
#undef LANES
#undef TARGET
#undef SQRT
