PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs benchmark validate clean

demo: $(VENV)/.installed
	$(BIN)/gradroute compare bursts --policies second-derivative,optimal,best-found \
		--estimators time-contraction,path-probe

test: $(VENV)/.tools
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.tools
	$(BIN)/mkdocs build --quiet

benchmark: $(VENV)/.tools
	$(BIN)/python -m benchmarks.speed $(if $(PEERS),--peers $(PEERS))

validate: $(VENV)/.installed
	$(BIN)/python -m benchmarks.convergence
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.bursts

clean:
	rm -rf $(VENV) dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ $(VENV)/.installed
