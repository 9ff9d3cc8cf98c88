# The front door. CMake is the build; see README.md.
BUILD ?= build
PREFIX ?= /usr/local
JOBS ?= $(shell nproc)
TOOLS = PATH="$(abspath $(BUILD))/bin:$(abspath $(BUILD))/tests/bin:$$PATH"

# configure(folder, options) runs CMake once; after that Ninja does when it has to.
configure = test -f $(1)/build.ninja || cmake -B $(1) -G Ninja --log-level=WARNING $(2)
build = cmake --build $(1) -j $(JOBS) --target $(2)

.PHONY: all deps demo test test-unit test-e2e lint bench install clean
.NOTPARALLEL:

all:
	@$(call configure,$(BUILD))
	@$(call build,$(BUILD),all)

deps:
	@.ci/deps build run test lint

demo:
	@.ci/deps build run
	@$(MAKE) --no-print-directory all
	@$(TOOLS) warren-local run -- examples/demo/run

test:
	@.ci/deps build run test
	@$(MAKE) --no-print-directory test-unit test-e2e

test-unit:
	@$(call configure,$(BUILD)/sanitize,-DWARREN_SANITIZE=address$(comma)undefined -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS=-O1)
	@$(call build,$(BUILD)/sanitize,unit-tests)
	ctest --test-dir $(BUILD)/sanitize -L unit -j $(JOBS) --output-on-failure --no-tests=error

# End-to-end tests mostly wait, so more of them run at once than there are cores.
test-e2e: all
	@$(call build,$(BUILD),e2e-programs)
	$(TOOLS) warren-local run -- sh -c 'WARREN_TEST_URL=$$AMQP_URL exec "$$@"' sh \
		ctest --test-dir $(BUILD) -L e2e -j $$(($(JOBS) + 1)) --output-on-failure --no-tests=error

lint:
	@.ci/deps build test lint
	@BUILD=$(BUILD) .ci/lint

bench:
	@.ci/deps build run test bench
	@$(MAKE) --no-print-directory all
	@$(call build,$(BUILD),bench-programs)
	@$(TOOLS) tests/bench/run --output $(BUILD)/bench.jsonl $(ONLY)

install: all
	cmake --install $(BUILD) --prefix $(PREFIX)

clean:
	rm -rf $(BUILD)

comma := ,
