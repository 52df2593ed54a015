/* Stands in for the system's header while a source is read, so that a call of exp stays one. */
#include <complex.h>
#include <math.h>
