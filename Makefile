PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PACKAGES := schemas core service migrations

.PHONY: run test lint benchmark-tools

run: $(VENV)/.installed
	$(BIN)/brp-gable serve --demo $(ARGS)

# The kernels compile first, once, and not in every test process at the same time.
test: $(VENV)/.installed-test
	$(BIN)/python -c "from brp_gable.fitting import warm_up; warm_up()"
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark-tools: $(VENV)/.installed-test $(VENV)/.installed-benchmark

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or newer is needed: set PYTHON.')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), which takes a minute or two."
	$(INSTALL) -e .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), with the $* tools, which takes a minute or two."
	$(INSTALL) -e ".[$*]"
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@ $(VENV)/.installed
