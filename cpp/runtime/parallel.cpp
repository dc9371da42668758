#include "runtime/parallel.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <future>
#include <system_error>
#include <utility>
#include <vector>

#include "runtime/shutdown.hpp"

namespace obsfilt {
namespace {

using Clock = std::chrono::steady_clock;
constexpr auto kPollPeriod = std::chrono::milliseconds(50);

struct Cancelled {};

void (*interrupt_check)() = nullptr;
thread_local const std::atomic<bool>* team_failed = nullptr;
thread_local bool is_spawned = false;
thread_local Clock::time_point next_poll;

}  // namespace

void set_interrupt_check(void (*check)()) { interrupt_check = check; }

void poll_interrupt() {
  sleep_if_halted();
  if (team_failed != nullptr && team_failed->load(std::memory_order_relaxed)) throw Cancelled{};
  if (is_spawned || interrupt_check == nullptr) return;
  const auto now = Clock::now();
  if (now < next_poll) return;
  next_poll = now + kPollPeriod;
  interrupt_check();
}

void parallel_for(std::ptrdiff_t count, int threads,
                  const std::function<void(std::ptrdiff_t, int)>& task) {
  std::atomic<std::ptrdiff_t> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr first_error;

  const auto guarded = [&](const auto& work) {
    const auto* outer = std::exchange(team_failed, &failed);
    try {
      work();
    } catch (...) {
      if (!failed.exchange(true)) first_error = std::current_exception();
    }
    team_failed = outer;
  };
  const auto take_tasks = [&](int worker) {
    for (std::ptrdiff_t index; (index = next++) < count;) {
      poll_interrupt();
      task(index, worker);
    }
  };

  std::vector<std::future<void>> spawned;
  try {
    for (int worker = 1; worker < std::min<std::ptrdiff_t>(threads, count); ++worker) {
      spawned.push_back(std::async(std::launch::async, [&, worker] {
        is_spawned = true;
        set_computing(true);
        guarded([&] { take_tasks(worker); });
        set_computing(false);
      }));
    }
  } catch (const std::system_error&) {
    // Out of threads: those that started share the work.
  }
  guarded([&] {
    take_tasks(0);
    for (auto& worker : spawned) {
      while (worker.wait_for(kPollPeriod) != std::future_status::ready) poll_interrupt();
    }
  });
  for (auto& worker : spawned) {
    while (worker.wait_for(kPollPeriod) != std::future_status::ready) sleep_if_halted();
  }
  if (first_error) std::rethrow_exception(first_error);
}

}  // namespace obsfilt
