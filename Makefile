VENV := .venv
BIN := $(VENV)/bin
LOCK := requirements.lock
PIP := $(BIN)/python -m pip --disable-pip-version-check
INSTALL := $(PIP) install --quiet --constraint $(LOCK)
# One more than the cores, since many tests wait on emulators that run in real time.
WORKERS := $(shell expr `nproc` + 1)
# As an ordinary install does, so that `bci stop` never waits for the compiler.
COMPILE := $(BIN)/python -m compileall -q bci_daemon
TORCH := torch==2.13.0

SYSTEM_PACKAGES := arduino-builder arduino-core-avr avr-libc avrdude gcc-avr \
	gcc g++ libc6-dev libelf-dev libsimavr-dev simavr \
	fonts-noto-core git libbluetooth3 openbox systemd udev xdotool xvfb
BOOT_PACKAGES := debian-archive-keyring debootstrap e2fsprogs qemu-system-x86 qemu-user-static
# The boot test keeps its Debian systems here, about 5 GB.
BOOT_FOLDER ?= $(HOME)/.cache/bci-boot-test

# Raspberry Pi OS 12 has glibc 2.36, and pip takes only the platform tags that it is given.
ARM_TAGS := manylinux2014_aarch64 $(patsubst %,manylinux_2_%_aarch64,$(shell seq 17 36))

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help docs install demo test lint mutate fuzz boot-test lock arm-wheels system-packages

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 12

install: $(VENV)/installed ## Install bci in .venv; needs no root
	@echo "Run '. $(BIN)/activate' to have bci on your PATH."

demo: $(VENV)/installed ## Install, then watch a simulated person drive; needs no root
	@$(BIN)/bci demo $(ARGS)

test: system-packages lint ## Install what is missing, then run every check
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

lint: $(VENV)/installed-dev ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

mutate: system-packages $(VENV)/installed-dev ## Break each safety rule, and see a test fail
	$(BIN)/python -m tests.mutation $(ARGS)

fuzz: $(VENV)/installed-dev ## Give our parsers damaged input; ARGS="--seconds 600 edf"
	$(BIN)/python -m tests.fuzz $(ARGS)

boot-test: system-packages $(VENV)/installed-dev ## Boot the service in a virtual machine
	@sh tools/system-packages.sh $(BOOT_PACKAGES)
	BCI_BOOT_FOLDER=$(BOOT_FOLDER) $(BIN)/pytest --exitfirst --verbose --timeout 3600 \
		tests/boot/check_service.py tests/boot/check_arm.py $(ARGS)

docs: $(VENV)/installed ## Remake the pages that are generated from the code
	$(BIN)/python -m bci_daemon.config.reference > docs/config.md
	$(BIN)/python -m tools.troubleshooting > docs/troubleshooting.md

lock: | $(VENV)/has-pip ## Remake requirements.lock with the newest releases
	$(PIP) install --quiet --dry-run --ignore-installed --report $(VENV)/resolved.json \
		'.[dev,deep]' $(TORCH)
	$(BIN)/python tools/write_lock.py $(VENV)/resolved.json $(LOCK)

arm-wheels: | $(VENV)/has-pip ## Check that a 64-bit Pi has a wheel for every dependency
	@$(INSTALL) --dry-run --ignore-installed --target $(VENV)/unused --only-binary :all: \
		$(addprefix --platform ,$(ARM_TAGS)) .
	@echo "Every dependency has an aarch64 wheel or a pure one."

system-packages:
	@sh tools/system-packages.sh $(SYSTEM_PACKAGES)

$(VENV)/has-pip:
	@sh tools/venv.sh $(VENV)
	@touch $@

$(VENV)/installed: pyproject.toml $(LOCK) | $(VENV)/has-pip
	@echo "Installing bci and its libraries in $(VENV); the first time takes a few minutes."
	@$(INSTALL) --editable .
	@$(COMPILE)
	@touch $@

$(VENV)/installed-dev: pyproject.toml $(LOCK) | $(VENV)/has-pip
	$(INSTALL) $(TORCH)
	$(INSTALL) --editable '.[dev,deep]'
	@$(COMPILE)
	@touch $@ $(VENV)/installed
