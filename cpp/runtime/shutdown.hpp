// Stopping the threads that are still computing when the process ends.
//
// `exit` destroys static objects and unmaps BLAS's buffers, which such a thread would crash on.
#pragma once

namespace obsfilt {

// Marks this thread as computing in the core, or as not. Returns the previous mark.
bool set_computing(bool computing);

// Makes each computing thread sleep at its next `poll_interrupt`, and waits until all do. The wait
// is bounded, since a LAPACK call does not poll.
void halt_computing_threads();

// Does not return once the threads have been halted.
void sleep_if_halted();

[[noreturn]] void sleep_forever();

}  // namespace obsfilt
