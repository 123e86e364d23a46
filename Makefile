# Needs cargo, a C compiler and python3. Everything else goes into .venv.
PYTHON ?= python3
VENV := $(CURDIR)/.venv

.PHONY: test test-rust test-python lint

test: test-rust test-python

.venv/ready: requirements-dev.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -r requirements-dev.txt
	touch $@

# With CATELL_PYTHON set, the tests also load what catell writes with the sacc package.
test-rust: .venv/ready
	CATELL_PYTHON="$(VENV)/bin/python" cargo test --release --locked

test-python: .venv/ready

lint: .venv/ready
	cargo fmt --all --check
	PYO3_PYTHON="$(VENV)/bin/python" cargo clippy --release --locked --workspace --all-targets -- -D warnings
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	$(if $(wildcard python/catell),.venv/bin/mypy --strict python/catell)
