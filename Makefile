# The front door. CMake is the build; see README.md.
BUILD ?= build
PREFIX ?= /usr/local
JOBS ?= $(shell nproc)
FUZZ_SECONDS ?= 180
SANITIZED = -DWARREN_SANITIZE=address,undefined -DCMAKE_BUILD_TYPE=None
TOOLS = PATH="$(abspath $(BUILD))/bin:$(abspath $(BUILD))/tests/bin:$$PATH"
WITH_BROKER = $(TOOLS) warren-local run -- sh -c 'WARREN_TEST_URL=$$AMQP_URL exec "$$@"' sh

# configure(folder, options) runs CMake once; after that Ninja does when it has to.
configure = test -f $(1)/build.ninja || cmake -B $(1) -G Ninja --log-level=WARNING $(2)
build = cmake --build $(1) -j $(JOBS) --target $(2)

.PHONY: all deps demo test test-unit test-e2e test-rabbitmq4 compat lint bench faults fuzz install uninstall package clean
.NOTPARALLEL:

all:
	@$(call configure,$(BUILD))
	@$(call build,$(BUILD),all)

deps:
	@.ci/deps build run test package lint

demo:
	@.ci/deps build run
	@$(MAKE) --no-print-directory all
	@$(TOOLS) warren-local run -- examples/demo/run

test:
	@.ci/deps build run test package
	@$(MAKE) --no-print-directory test-unit test-e2e

test-unit:
	@$(call configure,$(BUILD)/sanitize,$(SANITIZED))
	@$(call build,$(BUILD)/sanitize,unit-tests)
	ctest --test-dir $(BUILD)/sanitize -L unit -j $(JOBS) --output-on-failure --no-tests=error

# End-to-end tests mostly wait, so more of them run at once than there are cores.
test-e2e: all
	@$(call build,$(BUILD),e2e-programs)
	$(WITH_BROKER) ctest --test-dir $(BUILD) -L e2e -j $$(($(JOBS) + 1)) --output-on-failure --no-tests=error

test-rabbitmq4:
	@.ci/deps build run test
	@$(MAKE) --no-print-directory all
	@$(call build,$(BUILD),e2e-programs)
	.ci/rabbitmq4 $(BUILD)

compat:
	@.ci/deps build run test package
	@$(MAKE) --no-print-directory all
	@$(call build,$(BUILD),e2e-programs)
	@$(WITH_BROKER) tests/compat/run $(BUILD) $(ONLY)

lint:
	@.ci/deps build test lint
	@BUILD=$(BUILD) .ci/lint

bench:
	@.ci/deps build run test bench
	@$(MAKE) --no-print-directory all
	@$(call build,$(BUILD),bench-programs)
	@$(TOOLS) tests/bench/run --output $(BUILD)/bench.jsonl $(ONLY)

fuzz:
	@.ci/deps build fuzz
	@$(call configure,$(BUILD)/fuzz,$(SANITIZED) -DWARREN_FUZZ=ON -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_CXX_FLAGS=-fsanitize=fuzzer-no-link)
	@$(call build,$(BUILD)/fuzz,fuzzers)
	@tests/fuzz/run $(BUILD)/fuzz $(FUZZ_SECONDS) $(ONLY)

faults:
	@.ci/deps build run test
	@$(MAKE) --no-print-directory all
	@$(call build,$(BUILD),e2e-programs)
	@$(TOOLS) tests/faults/run $(if $(SEED),--seed $(SEED)) $(if $(MINUTES),--minutes $(MINUTES))
	@$(TOOLS) tests/faults/run --harsh $(if $(SEED),--seed $(SEED)) --minutes $(or $(MINUTES),3)
	@$(TOOLS) tests/faults/run --nodes 3 $(if $(SEED),--seed $(SEED)) --minutes $(or $(MINUTES),3)
	@WARREN_BUILD="$(abspath $(BUILD))" tests/faults/cluster-partition

install: all
	DESTDIR="$(DESTDIR)" cmake --install $(BUILD) --prefix "$(PREFIX)"

# Removes what `make install` would put there now, and then the folders that were Warren's alone.
uninstall: all
	@stage=$$(mktemp -d) && trap 'rm -rf "$$stage"' EXIT && \
	DESTDIR=$$stage cmake --install $(BUILD) --prefix "$(PREFIX)" >/dev/null && \
	find "$$stage" -depth \( ! -type d -o -regex '.*/\([Ww]arren\|warren/.*\)' ! -path "$$stage$(PREFIX)" \) -printf '$(DESTDIR)/%P\0' | \
	xargs -0 sh -c 'for path; do if [ -d "$$path" ]; then rmdir --ignore-fail-on-non-empty "$$path"; else rm -f "$$path"; fi; done' sh

package:
	@.ci/deps build package
	@$(MAKE) --no-print-directory all
	cd $(BUILD) && cpack

clean:
	rm -rf $(BUILD)
