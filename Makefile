# Every target sets up .venv first. PYTHON chooses the interpreter; ARGS goes to the command.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: reproduce test lint docs gallery bench studies platforms

reproduce: .venv/.base
	$(BIN)/dgexp reproduce $(ARGS)

test: .venv/.dev
	$(BIN)/python -m pytest -n auto $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

gallery: .venv/.base
	$(BIN)/python -m experiments.manual.gallery

bench: .venv/.bench
	$(BIN)/python -m experiments.bench $(ARGS)

studies: .venv/.base
	for study in experiments/studies/*/; do \
		$(BIN)/dgexp reproduce $$study --out results/$$(basename $$study) $(ARGS) || exit; \
	done

platforms:
	.ci/platforms $(ARGS)

.venv/.base: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
