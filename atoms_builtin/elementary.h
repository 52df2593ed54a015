/* Include this first: it has the atom's loops compiled for wider vectors, where it can. */
#ifndef ATOMS_ELEMENTARY_H
#define ATOMS_ELEMENTARY_H

#include <float.h>

#include "cdframe_elementary.h"

#define CDFRAME_UNARY_ATTRIBUTES CDFRAME_WIDE
#define INLINE CDFRAME_INLINE
#include "scalar.h"

#endif
