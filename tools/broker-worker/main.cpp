#include "warren/io/tool.h"
#include "work.h"

int main(int argc, char** argv) {
    return warren::io::run_tool("broker-worker", argc, argv, warren::worker::work);
}
