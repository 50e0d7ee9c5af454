// SPDX-License-Identifier: GPL-3.0-or-later
// Preloaded into a process, counts its calls to glibc's malloc.
#include <stddef.h>

void* __libc_malloc(size_t size);

long allocations;

void* malloc(size_t size)
{
    allocations++;
    return __libc_malloc(size);
}
