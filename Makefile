PYTHON ?= python3
BIN := .venv/bin
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test suite every-venue lint main-job lowest newest-job schedules emergencies mutants bench screenshots

demo: .venv/has-app
	@$(BIN)/ordertui demo

test: lint main-job suite

suite: .venv-peers/has-peers .venv/has-bytecode
	$(BIN)/pytest -q -n 4 --dist worksteal --sample-venues

every-venue: .venv-peers/has-peers .venv/has-bytecode
	$(BIN)/pytest -q -n 4 --dist worksteal

# These two run on the lowest versions that pyproject.toml allows. The main job uses no ccxt account, so a second file
# checks that the bridge accepts the lowest ccxt.
main-job: .venv-lowest/has-app
	.venv-lowest/bin/pytest -q -p no:cacheprovider tests/cli/test_main_job.py tests/bridge/test_new_releases.py

lowest: .venv-lowest/has-app .venv-peers/has-peers
	.venv-lowest/bin/pytest -q -n 4 --dist worksteal

# The main job and the signatures, on the newest Python that this machine has or can install.
newest-job: .venv-newest/has-app
	@.venv-newest/bin/python -c 'import platform; print("The newest Python is", platform.python_version())'
	.venv-newest/bin/pytest -q -p no:cacheprovider tests/cli/test_main_job.py tests/venues/test_signing.py

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	nice $(BIN)/mypy
	$(BIN)/lint-imports --no-logo

schedules: .venv/has-tools
	SCHEDULES=5000 $(BIN)/pytest -q -n auto tests/model

emergencies: .venv/has-tools
	REAL_PROCESSES=1 $(BIN)/pytest -q -n 4 --dist worksteal tests/emergencies

mutants: .venv/has-tools
	$(call install,.venv,'mutmut>=3.10')
	rm -rf mutants
	$(BIN)/mutmut run
	$(BIN)/mutmut results

bench: .venv/has-tools .venv-peers/has-peers
	$(BIN)/python -m bench $(PARTS)

screenshots: .venv/has-tools
	$(call install,.venv,pillow resvg-py)
	$(BIN)/python -m scripts.screenshots

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ordertui needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-app: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	@touch $@

# uv installs the tools about ten times faster than pip, which takes over where uv cannot reach the packages.
install = $(BIN)/uv pip install -q --python $(1)/bin/python $(2) || \
	{ $(1)/bin/python -m ensurepip >/dev/null && $(1)/bin/python -m pip install -q $(2); }

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install -q uv

.venv/has-tools: pyproject.toml | $(BIN)/uv
	$(call install,.venv,-e '.[dev]')
	@touch $@ .venv/has-app

# Installing the test tools afterwards leaves those versions as they are.
.venv-lowest/has-app: pyproject.toml | $(BIN)/uv
	$(PYTHON) -m venv --clear --without-pip .venv-lowest
	$(BIN)/uv pip install -q --python .venv-lowest/bin/python --resolution lowest-direct -e '.[ccxt,testing]'
	$(BIN)/uv pip install -q --python .venv-lowest/bin/python hatchling hypothesis pip pproxy pyte pytest-timeout pytest-xdist
	@touch $@

.venv-newest/has-app: pyproject.toml | $(BIN)/uv
	python=$$(.ci/newest-python) && "$$python" -m venv --clear --without-pip .venv-newest
	$(call install,.venv-newest,-e '.[testing]' hypothesis pyte pytest-timeout)
	@touch $@

# The third-party clients live apart, because synthetix-sdk pins an older eth-account.
.venv-peers/has-peers: tests/interop/requirements.txt | $(BIN)/uv
	$(PYTHON) -m venv --without-pip .venv-peers
	$(call install,.venv-peers,-r $<)
	.venv-peers/bin/python -c 'import ccxt.pro, ccxt.prediction, hyperliquid.exchange, py_clob_client_v2, synthetix'
	@touch $@

# Compiles once what each test process would otherwise compile for itself.
.venv/has-bytecode: .venv/has-tools
	$(BIN)/python -c 'import ccxt.pro, ccxt.prediction, hypothesis, ordertui.sim, ordertui.testing, ordertui.ui.app'
	@touch $@
