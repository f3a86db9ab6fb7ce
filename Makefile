PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

LOWEST := .venv-lowest

.PHONY: demo test test-lowest

demo: $(VENV)/.installed
	$(BIN)/mri-denoise phantom shepp-logan -o demo/noisy.nii.gz --truth demo/truth.nii.gz --force
	$(BIN)/mri-denoise denoise demo/noisy.nii.gz --method llt --sigma auto --force
	$(BIN)/mri-denoise compare demo/noisy.nii.gz demo/noisy_denoised.nii.gz --reference demo/truth.nii.gz

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest

# The tests again, with each dependency at its lower bound. Those have wheels up to Python 3.12.
# TESTS takes pytest's arguments.
test-lowest: $(LOWEST)/.installed
	PATH="$(CURDIR)/$(LOWEST)/bin:$$PATH" $(LOWEST)/bin/pytest $(TESTS)

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n 's/.*"\([A-Za-z][A-Za-z0-9_-]*\)>=\([0-9.]*\)[",].*/\1==\2/p' $< > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/bounds.txt --editable ".[dev]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
