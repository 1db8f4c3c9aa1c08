# Each target does its own set-up. docs/installation.md describes it.

PYTHON ?=
VENV ?= .venv
export PYTHON VENV

.PHONY: demo docs test test-current-r

demo:
	@sh scripts/setup-python.sh
	@mkdir -p build
	"$(VENV)/bin/eqlpy" variance simulated_costs "cost ~ age + care" --plot build/costs.png
	@echo
	"$(VENV)/bin/eqlpy" profile yarn "cycles ~ x1 + x2 + x3" --plot build/yarn.png
	@echo "The plots are in build/costs.png and build/yarn.png."

docs:
	@sh scripts/setup-python.sh dev
	"$(VENV)/bin/mkdocs" build --strict

# pytest runs two processes; more BLAS threads than that would only compete with them.
test test-current-r: export OMP_NUM_THREADS = 1
test test-current-r: export OPENBLAS_NUM_THREADS = 1
# glibc would hand each large array back to the system, and ask for it again.
test test-current-r: export MALLOC_TRIM_THRESHOLD_ = 268435456
test test-current-r: export MALLOC_MMAP_THRESHOLD_ = 33554432
test:
	@sh scripts/setup-python.sh dev
	@sh scripts/setup-r.sh
	@sh scripts/check.sh
	sh scripts/with-r.sh "$(VENV)/bin/pytest" -n 2 -ra

test-current-r:
	@sh scripts/setup-python.sh dev
	@sh scripts/setup-r.sh
	@sh scripts/test-current-r.sh
