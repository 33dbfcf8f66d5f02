// Which vector levels this processor and operating system can run.
#pragma once

#include <string>
#include <vector>

namespace spinbound {

// From "baseline" upward. Call it in the baseline module, before any other is loaded.
std::vector<std::string> runnable_levels();

}  // namespace spinbound
