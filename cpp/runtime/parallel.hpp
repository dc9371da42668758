// Threads, and stopping long loops on request.
#pragma once

#include <cstddef>
#include <functional>

namespace obsfilt {

// Installs the function that throws when the user has asked to stop.
void set_interrupt_check(void (*check)());

// Throws if the user has asked to stop, or another thread of this `parallel_for` has failed.
// It reads the clock, so call it every few microseconds of work at most.
void poll_interrupt();

// Calls `task(index, worker)` once for each index below `count`, handing them out in increasing
// order to at most `threads` workers, numbered from 0. Worker 0 is the calling thread. The first
// exception stops the rest and is rethrown.
void parallel_for(std::ptrdiff_t count, int threads,
                  const std::function<void(std::ptrdiff_t, int)>& task);

}  // namespace obsfilt
