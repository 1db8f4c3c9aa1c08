# Each target does its own set-up. docs/installation.md describes it.

PYTHON ?=
VENV ?= .venv
export PYTHON VENV

.PHONY: demo docs test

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
test: export OMP_NUM_THREADS = 1
test: export OPENBLAS_NUM_THREADS = 1
test:
	@sh scripts/setup-python.sh dev
	@sh scripts/setup-r.sh
	"$(VENV)/bin/ruff" check
	"$(VENV)/bin/ruff" format --check
	"$(VENV)/bin/mypy"
	"$(VENV)/bin/lint-imports"
	"$(VENV)/bin/mkdocs" build --strict
	"$(VENV)/bin/pytest" -n 2 -ra
