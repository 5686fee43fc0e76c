PYTHON ?= python3
BIN := .venv/bin

.PHONY: firmware emulator demo test test-slow lint bench clean

demo: .venv/installed
	$(BIN)/heavyspot demo --plot demo.png

firmware:
	$(MAKE) -C firmware images PYTHON=$(PYTHON)

# If this cannot be had, the tests that need it skip and say so.
emulator:
ifneq ($(shell command -v npm),)
	-$(MAKE) -C firmware emulator
endif

# One worker more than there are cores, since some tests wait on a rig that runs in real time.
test: .venv/installed-dev emulator
	$(BIN)/pytest -n $$(($$(nproc) + 1)) --dist worksteal

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto -m slow

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

BENCHMARKS := closed_loop.py 'closed_loop.py --rough' machines.py ramps.py chip_select.py production.py \
	'production.py --rough' solvers.py recordings.py live_service.py long_service.py firmware.py subscribers.py \
	board_phase.py screen.py monitor.py detector.py

# One missed target must not cost the figures of all that follow it.
bench: .venv/installed-dev .peers/hsbalance/installed .peers/pyprb/installed emulator
	@failed=; for each in $(BENCHMARKS); do \
		echo "== benchmarks/$$each"; began=$$(date +%s); \
		$(BIN)/python -u benchmarks/$$each || failed="$$failed $$each"; \
		echo "== $$(($$(date +%s) - began)) s"; \
	done; \
	test -z "$$failed" || { echo "Failed:$$failed"; exit 1; }

clean:
	rm -rf demo.png .venv .peers firmware/build firmware/bench/node_modules

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
ifneq ($(shell command -v cc),)
	$(BIN)/pip install --quiet --editable .
else
	@echo "There is no C compiler, so spidev is left out. The rig runs without it; a real stand does not."
	$(BIN)/pip install --quiet --no-deps --editable .
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)",/\1/p' pyproject.toml | grep -v ^spidev >.venv/requirements.txt
	$(BIN)/pip install --quiet --no-warn-conflicts --requirement .venv/requirements.txt
endif
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

# A peer to measure against, never a dependency.
.peers/hsbalance/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet hsbalance==0.5.5
	touch $@

.peers/pyprb/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet pyPRB==1.0.0
	touch $@
