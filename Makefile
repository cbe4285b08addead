PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
MEASURE := OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks

FIGURES := compare own-data costs ranks limits discovery exam grids intervals verdicts measured \
	laboratory inference closures apebench as-module studies rivals large-files readme-figure gallery

.PHONY: demo test test-slow lint docs reference benchmark $(FIGURES)
.NOTPARALLEL:  # benchmarks would spoil each other's times

demo: .venv/ready
	$(BIN)/sdelearn fit --data.path data/soil.csv
	@echo "These commands are in $(BIN); put them on your path with: source $(BIN)/activate"

# Tests start many processes, and each would compile the source where Python keeps no bytecode.
test: .venv/ready
	$(BIN)/python -m compileall -q sdelearn
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: .venv/ready
	$(BIN)/pytest --numprocesses 2 -m slow

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready
	$(BIN)/mkdocs build

reference: .venv/ready
	$(MEASURE).manual.reference
	$(MEASURE).manual.search_numbers >/dev/null

# A target by itself resumes from the runs that it has finished; this starts them all anew.
benchmark:
	rm -rf build/benchmark studies/runs
	$(MAKE) $(FIGURES)

compare: .venv/peers
	$(MEASURE).forecasts.compare

own-data: .venv/ready
	$(MEASURE).forecasts.own_data

costs: .venv/ready
	$(MEASURE).costs.epochs

ranks: .venv/ready
	$(MEASURE).costs.ranks

limits: .venv/ready
	$(MEASURE).costs.sigterm

gallery: .venv/ready
	$(MEASURE).manual.gallery

discovery: .venv/peers
	$(MEASURE).laws.heavy_noise

exam: .venv/peers
	$(MEASURE).exam.run

grids: .venv/ready
	$(MEASURE).laws.large_grids

intervals: .venv/ready
	$(MEASURE).laws.intervals
	$(MEASURE).stated.coverage

laboratory: .venv/ready
	$(MEASURE).stated.laboratory

inference: .venv/ready
	$(MEASURE).stated.inference

closures: .venv/ready
	$(MEASURE).forecasts.closures
	$(MEASURE).costs.closure_ranks

apebench: .venv/ready .venv/apebench
	$(MEASURE).forecasts.apebench

as-module: .venv/ready
	$(MEASURE).forecasts.as_module

verdicts: .venv/ready
	$(MEASURE).laws.verdicts

measured: .venv/ready
	$(MEASURE).laws.measured
	$(MEASURE).costs.long_records

studies: .venv/ready
	$(BIN)/sdelearn study configs/studies/*.yaml
	$(MEASURE).manual.studies

rivals: .venv/peers
	$(MEASURE).forecasts.rivals

large-files: .venv/ready
	$(MEASURE).costs.scaling_io
	$(MEASURE).costs.large_files --max_time 30

readme-figure: .venv/ready
	$(MEASURE).manual.readme_figure

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[dev]'
	touch $@

# It pins an older exponax than the exam's.
.venv/apebench: | .venv/ready
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet apebench==0.1.1

.venv/peers: .venv/ready
	$(INSTALL) --editable '.[benchmarks]'
	touch $@
