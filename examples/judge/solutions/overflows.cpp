#include <cstdio>

int main() {
    unsigned a = 0;
    unsigned b = 0;
    if (std::scanf("%u %u", &a, &b) == 2) std::printf("%d\n", static_cast<int>(a + b));
}
