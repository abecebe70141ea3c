// Reads a .nam container, and prints how many of its networks NeuralAmpModelerCore takes for A2.
#include <iostream>

#include "NAM/wavenet/a2_fast.h"

int main() {
  const auto content = nlohmann::json::parse(std::cin);
  int passed = 0;
  for (const auto& submodel : content["config"]["submodels"])
    passed += nam::wavenet::a2_fast::is_a2_shape(submodel["model"]["config"], nullptr);
  std::cout << passed << "\n";
}
