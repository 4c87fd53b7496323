# Needs Python 3.11 to 3.15. Each target installs what it needs into .venv.
# ARGS goes to the command, as in `make run ARGS="--port 8080"`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test check test-deploy bench study codes pins

run: .venv/.runtime
	$(BIN)/cpce serve $(ARGS)

# `make test SLOW=1` adds the tests that are marked slow. Files run in their own order, since xdist would
# leave those with the fewest tests to the end, and they take longest.
test: .venv/.test
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m 'not replay$(if $(SLOW),, and not slow)' $(ARGS)

check: .venv/.test .venv/.check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

# Slow, since each line installs the package afresh. The last needs root and PostgreSQL.
test-deploy: .venv/.test .venv/.check
	bash .ci/test-wheel pinned tests/deploy/test_installed.py $(wildcard tests/server/web)
	bash .ci/test-wheel oldest tests/deploy/test_installed.py
	$(BIN)/pytest -m replay tests/deploy

bench: .venv/.test
	$(BIN)/python -m benchmarks $(ARGS)

study: .venv/.plot
	$(BIN)/cpce study $(ARGS)

codes: .venv/.runtime
	$(BIN)/python docs/write_codes.py

# Pins the newest versions. Run it on Python 3.11, so that the pins suit later versions too. No release
# of contourpy, NumPy or SciPy has wheels for both 3.11 and 3.15, so the lines for 3.15 are kept by hand.
pins:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/python -m pip install --quiet --upgrade pip
	build/pins/bin/python -m pip install --quiet ".[plot]" --group test --group check
	echo '# Written by `make pins`.' > build/constraints.txt
	build/pins/bin/python -m pip freeze --all --exclude conformal-pce --exclude setuptools \
	    | sed -E 's/^(contourpy|numpy|scipy)[=-].*/&; python_version < "3.15"/' >> build/constraints.txt
	grep '>= "3.15"' constraints.txt >> build/constraints.txt
	mv build/constraints.txt constraints.txt

.venv/.runtime: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/.plot: .venv/.runtime
	$(INSTALL) --editable ".[plot]"
	touch $@

# The pip that comes with Python may be too old for dependency groups.
.venv/.test .venv/.check: .venv/.%: .venv/.runtime
	$(INSTALL) pip
	$(INSTALL) --group $*
	touch $@
