# make library    libbms.so, for this computer
# make fmu        bms.fmu, for this computer
# make firmware   bms.elf, for a Cortex-M4F
# make qemu       run bms.elf, as serial:socket://127.0.0.1:5555

SOURCES = cellrig.c ekf.c model.c response.c
HEADERS = $(wildcard *.h)
CFLAGS ?= -O2
# Fused multiply-adds would round differently on each processor.
STRICT = -std=c99 -I. -Wall -Wextra -Wpedantic -Wdouble-promotion -ffp-contract=off -fno-math-errno

CROSS ?= arm-none-eabi-
BOARD ?= board/mps2
TARGET ?= -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard
PORT ?= 5555
PYTHON ?= python3

SHARED = -shared -fPIC -fvisibility=hidden
ifeq ($(OS),Windows_NT)
    ENDING = dll
    PLATFORM = win64
else ifeq ($(shell uname -s),Darwin)
    ENDING = dylib
    PLATFORM = darwin64
else
    ENDING = so
    PLATFORM = linux64
    SHARED += -Wl,--no-undefined -Wl,-Bsymbolic
endif

.PHONY: library fmu firmware qemu clean
library: libbms.$(ENDING)
fmu: bms.fmu
firmware: bms.elf

libbms.$(ENDING): $(SOURCES) $(HEADERS)
	$(CC) $(STRICT) $(CFLAGS) $(SHARED) $(SOURCES) -lm -o $@

bms.fmu: $(SOURCES) $(HEADERS) fmu/fmu.c fmu/modelDescription.xml
	mkdir -p build/binaries/$(PLATFORM)
	$(CC) $(STRICT) -Wno-unused-parameter $(CFLAGS) $(SHARED) $(SOURCES) fmu/fmu.c -lm \
	    -o build/binaries/$(PLATFORM)/bms.$(ENDING)
	$(PYTHON) -m zipfile -c $@ fmu/modelDescription.xml build/binaries

bms.elf: $(SOURCES) $(HEADERS) board/serial.c board/board.h $(BOARD).c $(BOARD).ld
	$(CROSS)gcc $(STRICT) -Iboard -Os -g $(TARGET) -ffunction-sections -fdata-sections \
	    -nostartfiles --specs=nano.specs -T $(BOARD).ld -Wl,--gc-sections,--print-memory-usage \
	    $(SOURCES) board/serial.c $(BOARD).c -lm -o $@

# With -icount shift=4 the target's clock gives each instruction 16 ns.
qemu: bms.elf
	qemu-system-arm -M mps2-an386 -display none -monitor none -nic none -icount shift=4 \
	    -kernel $< -serial tcp:127.0.0.1:$(PORT),server=on,wait=off,nodelay=on

clean:
	rm -rf build libbms.$(ENDING) bms.fmu bms.elf
