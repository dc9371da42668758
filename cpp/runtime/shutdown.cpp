#include "runtime/shutdown.hpp"

#include <pthread.h>

#include <atomic>
#include <chrono>
#include <thread>
#include <utility>

namespace obsfilt {
namespace {

constexpr auto kLongestWait = std::chrono::seconds(2);

std::atomic<bool> halted = false;
std::atomic<int> computing_threads = 0;
thread_local bool is_computing = false;

// The child of a fork has none of the other threads, and must not wait for them.
[[maybe_unused]] const int fork_handler =
    pthread_atfork(nullptr, nullptr, [] { computing_threads = is_computing; });

}  // namespace

bool set_computing(bool computing) {
  if (computing != is_computing) computing_threads += computing ? 1 : -1;
  const bool before = std::exchange(is_computing, computing);
  if (computing) sleep_if_halted();
  return before;
}

void halt_computing_threads() {
  halted = true;
  const auto deadline = std::chrono::steady_clock::now() + kLongestWait;
  while (computing_threads > 0 && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void sleep_if_halted() {
  if (halted) sleep_forever();
}

void sleep_forever() {
  set_computing(false);
  for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
}

}  // namespace obsfilt
