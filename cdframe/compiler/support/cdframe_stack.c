/* Room for the variable-length arrays of a long block. */
#include <pthread.h>
#include <stdint.h>

/* Call task(argument) on a stack with room for a few n by n arrays, if so much can be reserved, and
 * else for many of length n. Return whether it ran. Only the pages that it touches cost memory. */
__attribute__((visibility("hidden"))) int cdframe_on_large_stack(void *(*task)(void *),
                                                                 void *argument, int64_t n) {
    const double least = 0x1p23 + 256.0 * n, most = 0x1p34;
    double bytes = least + 32.0 * n * n;
    for (bytes = bytes < most ? bytes : most > least ? most : least; bytes >= least; bytes /= 2) {
        pthread_attr_t attributes;
        pthread_t thread;
        if (pthread_attr_init(&attributes)) return 0;
        const int failed = pthread_attr_setstacksize(&attributes, (size_t)bytes >> 16 << 16) ||
                           pthread_create(&thread, &attributes, task, argument);
        pthread_attr_destroy(&attributes);
        if (!failed) return !pthread_join(thread, NULL);
    }
    return 0;
}
