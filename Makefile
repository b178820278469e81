PYTHON ?= python3
BIN := .venv/bin
# A package's newest release may have no wheel yet, and one such as heyoka cannot be built without its C++ library.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --editable

# The tests that compile little.
QUICK := tests/test_layers.py tests/data tests/model tests/release tests/runtime tests/fitting/test_section.py

.PHONY: demo lint quick test test-all docs figures bench gpu-check gpu-bench

demo: .venv/installed
	$(BIN)/jaxepi demo

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

quick: lint
	$(BIN)/pytest --numprocesses 2 --quiet -m "not slow" $(QUICK)

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal --durations 10 -m "not thorough"

test-all: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal --durations 10

docs: .venv/installed-docs
	$(BIN)/zensical build --clean --strict
	@echo "To read it: $(BIN)/zensical serve"

figures: .venv/installed-test .venv/installed-bench
	$(BIN)/python -m experiments.papers
	$(BIN)/python -m experiments.papers.conjecture
	$(BIN)/python -m experiments.speed "seasonal prey" members
	cp experiments/output/papers/gap.png docs/figures/papers-gap.png
	cp experiments/output/papers/conjecture.png docs/figures/papers-conjecture.png
	cp experiments/output/speed/speed.png docs/figures/speed.png
	$(BIN)/python tests/manual.py
	$(BIN)/python -m experiments.notebooks

bench: .venv/installed-bench
	$(BIN)/python -m experiments.speed

gpu-check: .venv/installed-gpu-check
	$(BIN)/python -m experiments.gpu

gpu-bench: .venv/installed-cuda
	$(BIN)/python -m experiments.gpu.on_device

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "jaxepi needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@ .venv/installed
