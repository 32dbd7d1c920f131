# Every target creates the environment that it needs, in .venv. Choose another interpreter with `make PYTHON=...`.
PYTHON ?= python3
MODEL ?= nbs/guides/juice.lp
PORT ?= 8000
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

COMPILE_KERNELS := import rdc_qcqp.engine.strategy, rdc_qcqp.paper, rdc_qcqp.numerics.kernels as k; k.load_kernels()

.PHONY: solve test lab docs serve check-site outputs export

solve: .venv/solver-installed
	$(BIN)/rdc-qcqp solve "$(MODEL)"

# The modules and the kernels are compiled once beforehand, so that the test workers do not each do it.
test: .venv/tools-installed
	$(BIN)/python .ci/check_export.py
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python -m compileall -q rdc_qcqp
	$(BIN)/python -c '$(COMPILE_KERNELS)'
	OPENBLAS_NUM_THREADS=1 $(BIN)/nbdev-test --n-workers 2
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lab: .venv/tools-installed
	$(BIN)/jupyter lab $(if $(filter 0,$(shell id -u)),--allow-root) --notebook-dir . nbs/index.ipynb

docs: .venv/tools-installed
	$(BIN)/python .ci/build_site.py

serve: docs
	$(BIN)/python -m http.server $(PORT) --bind 127.0.0.1 --directory _site

# Needs Chromium or Chrome. Without a network, name a copy of KaTeX: `make check-site KATEX=node_modules/katex/dist`.
check-site: docs .venv/browser-installed
	$(BIN)/python .ci/check_site.py $(if $(KATEX),--katex "$(KATEX)")

# All the notebooks, or some: `make outputs NBS="nbs/guides nbs/index.ipynb"`.
outputs: export
	$(BIN)/python -c '$(COMPILE_KERNELS)'
	$(BIN)/python .ci/refresh_outputs.py $(NBS)

export: .venv/tools-installed
	$(BIN)/nbdev-export

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/solver-installed: pyproject.toml settings.ini | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/tools-installed: pyproject.toml settings.ini | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ .venv/solver-installed

.venv/browser-installed: .venv/tools-installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[browser]"
	@touch $@
