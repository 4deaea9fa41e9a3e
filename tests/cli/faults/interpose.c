/* Preloaded into pipeline, this numbers every call that changes a file, and makes call FAULT_AT go wrong.
 *
 * FAULT=kill       the process dies there; a write is half done
 * FAULT=full       from there on, nothing more fits on the disk
 * FAULT=read-only  from there on, nothing can be changed
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int calls;

static int is(const char *fault) { return strcmp(getenv("FAULT"), fault) == 0; }

static int is_due(void) {
    int number = __atomic_add_fetch(&calls, 1, __ATOMIC_SEQ_CST), at = atoi(getenv("FAULT_AT"));
    if (number == at) REAL(write)(2, "fault injected\n", 15);
    return number >= at;
}

static int fail(void) {
    if (is("kill")) raise(SIGKILL);
    errno = is("full") ? ENOSPC : EROFS;
    return -1;
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = flags & O_CREAT ? va_arg(rest, int) : 0;
    va_end(rest);
    int takes_no_room = is("full") && access(path, F_OK) == 0;
    if ((flags & O_ACCMODE) != O_RDONLY && !takes_no_room && is_due()) return fail();
    return REAL(open64)(path, flags, mode);
}

ssize_t write(int file, const void *bytes, size_t count) {
    struct stat found;
    if (file <= 2 || fstat(file, &found) != 0 || !S_ISREG(found.st_mode) || !is_due()) return REAL(write)(file, bytes, count);
    REAL(write)(file, bytes, count / 2);
    return fail();
}

int mkdir(const char *path, mode_t mode) { return access(path, F_OK) != 0 && is_due() ? fail() : REAL(mkdir)(path, mode); }

int rename(const char *from, const char *to) { return is_due() ? fail() : REAL(rename)(from, to); }

int unlink(const char *path) { return !is("full") && access(path, F_OK) == 0 && is_due() ? fail() : REAL(unlink)(path); }
