# Needs cargo, a C compiler and python3. Everything else goes into .venv.
PYTHON ?= python3
VENV := $(CURDIR)/.venv

.PHONY: test test-rust wheel test-python lint bench fuzz

test: test-rust test-python

.venv/ready: requirements-dev.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -r requirements-dev.txt
	touch $@

# With CATELL_PYTHON set, the tests also load what catell writes with the sacc package.
test-rust: .venv/ready
	CATELL_PYTHON="$(VENV)/bin/python" PYO3_PYTHON="$(VENV)/bin/python" \
		cargo test --release --locked --workspace

# The tests take the whole workspace, so their libraries have the features of the wheel's, and are
# built once.
wheel: .venv/ready
	rm -rf dist
	.venv/bin/maturin build --release --locked --interpreter "$(VENV)/bin/python" --out dist

# Tests the installed wheel from another folder, then in an environment with nothing else but numpy.
test-python: wheel
	.venv/bin/python -m pip install --quiet --force-reinstall --no-deps dist/*.whl
	cd dist && "$(VENV)/bin/python" -m pytest -q -n 2 --dist loadfile "$(CURDIR)/python/tests"
	.venv/bin/python python/tests/check_install.py dist/*.whl

lint: .venv/ready
	cargo fmt --all --check
	rustfmt --check --edition 2024 fuzz/src/main.rs
	PYO3_PYTHON="$(VENV)/bin/python" cargo clippy --release --locked --workspace --all-targets -- -D warnings
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/python -m pytest -q -o filterwarnings= .ci
	.venv/bin/python .ci/check_imports.py

# Times catell against its peers, which it installs; see docs/performance.md. It takes about half an hour.
bench: wheel
	benchmarks/install-peers .venv-bench
	.venv-bench/bin/pip install --quiet --force-reinstall --no-deps dist/*.whl
	.venv-bench/bin/python benchmarks/run.py $(if $(DATA),--data "$(DATA)") $(CASES)

# Fuzzes the readers for 20 minutes. It needs a C++ compiler too.
fuzz: .venv/ready
	fuzz/run
