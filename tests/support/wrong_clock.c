/* Preloaded, it shifts the time of day by the seconds in the file $WRONG_CLOCK, which may change.
   libfaketime would do, but Python cannot sleep under it unless the monotonic clock is shifted too. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    static int (*real)(clockid_t, struct timespec *);
    static volatile int32_t *error_s;
    if (!real) {
        error_s = mmap(NULL, sizeof *error_s, PROT_READ, MAP_SHARED, open(getenv("WRONG_CLOCK"), O_RDONLY), 0);
        real = dlsym(RTLD_NEXT, "clock_gettime");
    }
    int status = real(clock, now);
    if (clock == CLOCK_REALTIME) now->tv_sec += *error_s;
    return status;
}

time_t time(time_t *copy) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return copy ? *copy = now.tv_sec : now.tv_sec;
}
