# Needs cargo, a C compiler and python3. Everything else goes into .venv.
PYTHON ?= python3
VENV := $(CURDIR)/.venv
WHEELS := target/wheels

.PHONY: test test-rust wheel installed test-python manual figures dist lint bench fuzz

test: test-rust test-python

.venv/ready: requirements-dev.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -r requirements-dev.txt
	touch $@

# With CATELL_PYTHON set, the tests also load what catell writes with the sacc package.
test-rust: .venv/ready
	CATELL_PYTHON="$(VENV)/bin/python" PYO3_PYTHON="$(VENV)/bin/python" \
		cargo test --release --locked --workspace

# For this machine only; `make dist` builds a portable one.
wheel: .venv/ready
	rm -rf $(WHEELS)
	.venv/bin/maturin build --release --locked --interpreter "$(VENV)/bin/python" --out $(WHEELS)

installed: wheel
	.venv/bin/python -m pip install --quiet --force-reinstall --no-deps $(WHEELS)/*.whl

# Tests the installed wheel from another folder, then in an environment with nothing else but numpy.
test-python: installed
	cd $(WHEELS) && "$(VENV)/bin/python" -m pytest -q -n 2 --dist loadfile "$(CURDIR)/python/tests"
	.venv/bin/python python/tests/check_install.py $(WHEELS)/*.whl

# Any warning, such as a broken link, fails it.
manual: installed
	rm -rf site target/doctrees
	.venv/bin/sphinx-build --quiet --fail-on-warning --doctree-dir target/doctrees docs site

figures: installed
	.venv/bin/python docs/figures/draw.py

.venv-dist/ready: requirements-dist.txt
	$(PYTHON) -m venv .venv-dist
	.venv-dist/bin/python -m pip install --quiet -r requirements-dist.txt
	touch $@

dist: .venv-dist/ready
	.venv-dist/bin/python .ci/dist.py

lint: .venv/ready
	cargo fmt --all --check
	rustfmt --check --edition 2024 fuzz/src/main.rs
	PYO3_PYTHON="$(VENV)/bin/python" cargo clippy --release --locked --workspace --all-targets -- -D warnings
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/python -m pytest -q -o filterwarnings= .ci
	.venv/bin/python .ci/check_imports.py

# Times catell against its peers, which it installs; see docs/performance.md. It takes about 45 minutes.
bench: wheel
	benchmarks/install-peers .venv-bench
	.venv-bench/bin/pip install --quiet --force-reinstall --no-deps $(WHEELS)/*.whl
	.venv-bench/bin/python benchmarks/run.py $(if $(DATA),--data "$(DATA)") $(CASES)

# Fuzzes the readers for 20 minutes. It needs a C++ compiler too.
fuzz: .venv/ready
	fuzz/run
