# Each target makes its own environment, so a fresh clone needs only Python 3.11+ and make.
PYTHON ?= python3
DEMO := .venv-demo/bin
TEST := .venv/bin

.PHONY: demo test wheel-test oldest-test clean

demo: .venv-demo/ready
	mkdir -p build/demo
	$(DEMO)/fusion fuse data/volumes/rater*.nii.gz -o build/demo/consensus.nii.gz --report build/demo/report.html
	$(DEMO)/fusion score build/demo/consensus.nii.gz --truth data/volumes/truth.nii.gz

test: .venv/ready
	$(TEST)/ruff check .
	$(TEST)/ruff format --check .
	$(TEST)/python .ci/readability.py fusion plugins examples/*/fusion_*
	$(TEST)/mypy
	$(TEST)/lint-imports
	$(TEST)/python -m compileall -q fusion plugins  # or each command that a test starts may compile them
	OPENBLAS_NUM_THREADS=1 $(TEST)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# Installs a wheel in a new environment, and runs the main job outside the checkout.
wheel-test: .venv/ready
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(TEST)/python -m build --outdir "$$away" . >/dev/null; cd "$$away"; \
	"$(CURDIR)/$(TEST)/python" -m venv env; env/bin/pip install -q --no-compile ./*.whl; \
	env/bin/fusion simulate volumes -o example; \
	env/bin/fusion fuse example/rater*.nii.gz -m staple -o consensus.nii.gz --report report.html; \
	env/bin/fusion score consensus.nii.gz --truth example/truth.nii.gz -e dice

# Runs the tests with every dependency at its lower bound. Those need Python 3.11 or 3.12.
oldest-test: .venv-oldest/ready
	OPENBLAS_NUM_THREADS=1 .venv-oldest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal

.venv-oldest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/bounds.txt
	.venv-oldest/bin/pip install -q -c .venv-oldest/bounds.txt -e ".[suite]"
	touch $@

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-demo
	$(DEMO)/pip install -q -e .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv
	$(TEST)/pip install -q -e ".[test]"
	touch $@

clean:
	rm -rf .venv .venv-demo .venv-oldest build dist
