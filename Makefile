PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PACKAGES := schemas core service migrations
PROVIDER := oidc-provider-mock==0.3.4 authlib==1.6.12
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --dist loadfile --no-loadscope-reorder
SLOW_TESTS := $(wildcard tests/service/jobs/test_*_faults.py) tests/manual/test_pages.py \
	$(addprefix tests/core/, \
		engine/test_entry.py scoring/test_entry.py \
		formulas/test_one_meaning.py formulas/test_pmml.py \
		histories/test_repeated.py \
		histories/test_spark.py histories/test_sql.py tables/test_cohorts.py \
		tables/test_properties.py validation/test_temporal.py) \
	$(addprefix tests/service/, \
		test_deployment.py test_installed.py test_task_pool.py audit/test_backup.py \
		cds/test_cohort.py cli/test_fit.py cli/test_histories.py \
		cli/test_updating.py jobs/test_erasure.py \
		matrix/test_drawn.py matrix/test_every_model.py \
		monitoring/test_histories.py monitoring/test_performance.py \
		releases/test_library.py releases/test_releases.py tables/test_limits.py \
		tables/test_openapi.py validation/test_updating.py web/test_api_docs.py \
		web/test_calculator.py web/test_define.py web/test_files.py web/test_history.py web/test_managing.py \
		web/test_mapping.py web/test_matching.py web/test_new_model.py web/test_root_path.py web/test_score.py \
		web/test_silent_trial.py \
		monitoring/test_stays.py web/test_early_warning.py web/test_entry.py \
		web/test_accessibility.py web/test_again.py web/test_team.py)

.PHONY: run test test-slow lint platforms docs docs-tables docs-plots benchmark-tools

run: $(VENV)/.installed
	$(BIN)/brp-gable serve --demo $(ARGS)

# More processes than cores, since many tests wait for a server.
test: $(VENV)/.installed-test $(VENV)/provider
	$(PYTEST) -n 3 $(addprefix --ignore=,$(SLOW_TESTS)) $(ARGS)

test-slow: $(VENV)/.installed-test $(VENV)/provider
	$(PYTEST) -n 3 $(SLOW_TESTS) $(ARGS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

platforms: $(VENV)/.installed-test
	bash .ci/platforms $(BIN)

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --config-file docs/mkdocs.yml

docs-tables: $(VENV)/.installed
	$(BIN)/python docs/generate.py

docs-plots: $(VENV)/.installed-test
	KEEP_PLOTS=1 $(PYTEST) tests/manual/test_pages.py -k python

benchmark-tools: $(VENV)/.installed-test $(VENV)/.installed-benchmark

# uv is several times quicker; pip is there for a mirror that only pip has been told of.
define install
	@echo "Installing into $(VENV)."
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt -e "$1" \
		|| $(PIP) -c constraints.txt -e "$1"
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@ $(VENV)/.installed
endef

$(BIN)/uv:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or newer is needed: set PYTHON.')"
	$(PYTHON) -m venv $(VENV)
	$(PIP) uv

# The tests' OpenID provider. Its last release for Python 3.11 needs an older Authlib than ours.
$(VENV)/provider: | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --target $@ $(PROVIDER) \
		|| $(PIP) --target $@ $(PROVIDER)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.)

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.[$*])
