VENV ?= .venv
ifeq ($(OS),Windows_NT)
PYTHON ?= py -3
BIN = $(VENV)/Scripts
else
PYTHON ?= python3
BIN = $(VENV)/bin
endif

.PHONY: demo test lint types docs

demo: $(VENV)/.installed
	$(BIN)/python -c "import mixshrink as ms; \
	batting = ms.datasets.load('baseball_1970'); \
	fit = ms.shrink(batting, unit='player', successes='hits', trials='at_bats'); \
	print(fit.top(18)[['rank', 'raw', 'estimate', 'lower', 'upper']].round(3))"

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -q

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A user's script against the wheel, in a folder from which the sources cannot be seen.
types: $(VENV)/.installed-dev
	set -e; folder=$$(mktemp -d); trap 'rm -rf "$$folder"' EXIT; \
	$(BIN)/python -m pip install --quiet --no-deps --target "$$folder/site" .; \
	cp tests/typing/script.py "$$folder"; cd "$$folder"; \
	PYTHONPATH=site $(abspath $(BIN))/mypy --warn-unused-ignores script.py

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
