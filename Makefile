# Each target makes the virtual environment that it needs.
PYTHON ?= python3
PACKAGES = -p ptaflow.timing -p ptaflow.data_catalog -p ptaflow.pipeline -p ptaflow.flows
ROUND_TRIPS = tests/timing/formats/test_round_trips.py tests/pipeline/exports/test_export.py \
	tests/pipeline/store/test_zarr_format.py tests/pipeline/store/test_format_version_1.py \
	tests/pipeline/notebook/test_open_store.py
INSTALL = bin/python -m pip install --quiet --no-compile

define environment
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ptaflow needs Python 3.11 or later: set PYTHON=")'
$(PYTHON) -m venv $(1)
endef

# Only what is imported gets compiled, and only once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint fuzz lowest clean search-references search-coverage noise-references noise-coverage kills many-workers combination lazy-groupby false-alerts

demo: .venv-demo/ready
	.venv-demo/bin/ptaflow demo

test: .venv/ready
	.venv/bin/python -m pytest -n auto --maxprocesses 4 --dist loadgroup --durations 15

search-references: .venv/ready
	.venv/bin/python -m pytest -m "" -s tests/pipeline/analyses/search/test_search_references.py

search-coverage: .venv/ready
	.venv/bin/python benchmarks/search_coverage.py

noise-references: .venv/ready
	.venv/bin/python -m pytest -m study -o faulthandler_timeout=0 -s tests/pipeline/analyses/noise/test_noise_references.py

noise-coverage: .venv/ready
	.venv/bin/python -m pytest -m study -o faulthandler_timeout=0 -s tests/timing/inference/test_noise_coverage.py

combination: .venv/ready
	.venv/bin/python -m pytest -m "" -s tests/pipeline/combination/test_combined_fit.py
	.venv/bin/python benchmarks/combination.py

lazy-groupby: .venv/ready
	.venv/bin/python benchmarks/lazy_groupby.py build/lazy-groupby

many-workers: .venv/ready
	.venv/bin/python benchmarks/many_workers.py --scratch build/many-workers

false-alerts: .venv/ready
	.venv/bin/python benchmarks/false_alerts.py

kills: .venv/ready
	.venv/bin/python benchmarks/kills.py

# mypy needs the four folders under one name, so it runs beside a link to the checkout.
lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	scratch=$$(mktemp -d) && trap 'rm -r "$$scratch"' EXIT && ln -s "$(CURDIR)" "$$scratch/ptaflow" && cd "$$scratch" && \
	"$(CURDIR)/.venv/bin/mypy" --config-file ptaflow/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" $(PACKAGES)

# Ten minutes for each reader, so it is no part of CI. What it finds is left in build/fuzz/found.
FUZZ_SECONDS ?= 600
fuzz: .venv/ready
	.venv/$(INSTALL) atheris
	rm -rf build/fuzz/found
	for reader in par tim clock dictionary; do .venv/bin/python tools/fuzz.py $$reader build/fuzz $(FUZZ_SECONDS) || exit; done
	@! ls build/fuzz/found | grep .

# The demo, and the tests that write files and read them back, on the lowest versions that pyproject.toml allows.
lowest: .venv-lowest/ready
	scratch=$$(mktemp -d) && trap 'rm -r "$$scratch"' EXIT && .venv-lowest/bin/ptaflow demo --out "$$scratch/demo"
	.venv-lowest/bin/python -m pytest $(ROUND_TRIPS)

# The pins go in without pip's resolver, which takes minutes and would also build enterprise's SuiteSparse binding.
.venv/ready: pyproject.toml constraints.txt
	$(call environment,.venv)
	.venv/$(INSTALL) --no-deps --requirement constraints.txt
	.venv/$(INSTALL) --no-warn-conflicts --constraint constraints.txt --editable ".[test,lint]"
	touch $@

.venv-demo/ready: pyproject.toml constraints.txt
	$(call environment,.venv-demo)
	.venv-demo/$(INSTALL) --constraint constraints.txt --editable .
	touch $@

.venv-lowest/ready: pyproject.toml tools/lowest_versions.py
	$(call environment,--clear .venv-lowest)
	.venv-lowest/bin/python tools/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/$(INSTALL) --constraint .venv-lowest/constraints.txt --editable ".[de421]" hypothesis pytest-xdist
	touch $@

clean:
	rm -rf .venv .venv-demo .venv-lowest ptaflow-demo
