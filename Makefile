PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint schedules bench screenshots

demo: .venv/has-app
	@$(BIN)/ordertui demo

test: lint .venv-peers/has-peers
	$(BIN)/pytest -q -n 4 --dist worksteal

lint: .venv/has-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

schedules: .venv/has-tools
	SCHEDULES=1000 $(BIN)/pytest -q -n auto tests/model

bench: .venv/has-tools .venv-peers/has-peers
	$(BIN)/python -m bench $(PARTS)

screenshots: .venv/has-tools
	$(BIN)/python scripts/screenshots.py

$(BIN)/pip .venv-peers/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ordertui needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(patsubst %/bin/pip,%,$@)

.venv/has-app: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	@$(BIN)/python -m compileall -q ordertui
	@touch $@

.venv/has-tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	@$(BIN)/python -m compileall -q ordertui
	@touch $@ .venv/has-app

# The third-party clients live apart, because synthetix-sdk pins an older eth-account.
.venv-peers/has-peers: tests/interop/requirements.txt | .venv-peers/bin/pip
	.venv-peers/bin/pip install -q -r $<
	@touch $@
