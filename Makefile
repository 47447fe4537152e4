# Each target makes the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses 4 --dist worksteal
export OPENBLAS_NUM_THREADS := 1
# pip compiles nothing, so Python must keep what it compiles: each process would otherwise do it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-fast test-slow coverage lint benchmarks viewers fuzz seaweedfs clean
.SECONDARY:

demo: .venv/has-demo
	@$(BIN)/ecgderive demo $(ARGS)

install: .venv/has-service
	-@$(BIN)/python -m compileall -qq -j 0 .venv/lib schemas plugins worker migrations

test: .venv/has-test
	$(PYTEST) $(ARGS)

# Readers, matrices, the encoder and the pipeline: no server and no cohort.
test-fast: .venv/has-test
	$(PYTEST) --numprocesses 2 tests/schemas tests/released/test_identifiers.py tests/worker/test_pipeline.py \
		$(addprefix tests/plugins/,hl7 matrix_files methods readers writers/dicom/test_waveform.py) \
		$(addprefix --ignore=tests/plugins/readers/test_,mutation.py round_trip.py samples.py) $(ARGS)

test-slow: .venv/has-test .venv/has-training
	$(PYTEST) -m slow $(ARGS)

coverage: .venv/has-test
	$(PYTEST) --cov --cov-report=term:skip-covered --cov-report=html $(ARGS)

lint: .venv/has-lint .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs what the benchmarks compare against.
benchmarks: .venv/has-test .venv/has-benchmark

# make benchmark-NAME runs benchmarks/NAME, and make train-NAME runs training/NAME.
benchmark-%: benchmarks
	$(BIN)/python -m benchmarks.$* $(ARGS)

viewers: .venv/has-test
	$(BIN)/python -m benchmarks.viewers $(ARGS)

fuzz: .venv/has-test .venv/has-fuzz
	$(BIN)/python -m benchmarks.fuzz $(ARGS)

train-%: .venv/has-test .venv/has-training
	$(BIN)/python -m training.$* $(ARGS)

# The S3 server of the tests. Debian has none.
seaweedfs: .venv/seaweedfs
.venv/seaweedfs: | $(BIN)/pip
	micromamba create --quiet --yes --prefix $(CURDIR)/$@ --channel conda-forge seaweedfs

clean:
	rm -rf .venv dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv

# The demo reads no WFDB record or workbook and draws no plot, so it leaves out wfdb (with pandas and
# aiohttp), openpyxl, pypdfium2 and cryptography. Of matplotlib it needs only a font.
.venv/has-demo: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing what the demo needs into .venv. For every feature: make install"
	@$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
		| grep -vE '^(cryptography|matplotlib|openpyxl|pypdfium2|wfdb)\b' >.venv/demo.txt
	@$(PIP) --requirement .venv/demo.txt
	@$(PIP) --no-deps matplotlib --editable .
	@touch $@

.venv/has-service: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	@touch $@ .venv/has-demo

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable '.[$*]'
	@touch $@ .venv/has-service .venv/has-demo
