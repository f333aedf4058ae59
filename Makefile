PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
DATA ?= data
FOLDERS := node device transport codecs dsp

.PHONY: demo test data lint namespace clean

demo: $(VENV)/.installed
	$(BIN)/leadwire demo

test: lint
	$(BIN)/pytest --numprocesses 3 --dist worksteal

# The PhysioNet records that the accuracy floors need. PHYSIONET=URL names a mirror.
data:
	$(PYTHON) tests/physionet/fetch.py $(DATA) $(if $(PHYSIONET),--server $(PHYSIONET))

lint: $(VENV)/.installed-test namespace
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/ns && $(BIN)/mypy --config-file ../../pyproject.toml -p leadwire
	cd build/ns && $(BIN)/lint-imports --no-logo ../../pyproject.toml

# mypy and import-linter do not read the package mapping, so show them the installed layout.
namespace:
	@mkdir -p build/ns/leadwire
	@for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/ns/leadwire/$$folder; done
	@for file in __init__.py __main__.py py.typed; do ln -sf ../../../api/$$file build/ns/leadwire; done

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "leadwire needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-test: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable '.[test]'
	@touch $@

clean:
	rm -rf $(VENV) build *.egg-info leadwire-demo
