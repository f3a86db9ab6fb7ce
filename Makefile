PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test

demo: $(VENV)/.installed
	$(BIN)/mri-denoise phantom shepp-logan -o demo/noisy.nii.gz --truth demo/truth.nii.gz --force
	$(BIN)/mri-denoise denoise demo/noisy.nii.gz --method llt --sigma auto --force
	$(BIN)/mri-denoise compare demo/noisy.nii.gz demo/noisy_denoised.nii.gz --reference demo/truth.nii.gz

test: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed
