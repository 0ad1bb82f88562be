"""Builds the sketches of sensor/ with avr-gcc and Arduino's core, and runs them under simavr."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent / "avr"
SENSOR = Path(__file__).parents[2] / "sensor"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores/arduino"
SUPPLY_MV = 3300


@dataclass(frozen=True)
class Board:
    sketch: str
    mcu: str
    hertz: int
    variant: str
    channel: int
    lead_off_pin: tuple[str, int]
    sources: tuple[Path, ...]
    defines: tuple[str, ...] = ()


BLEND_MICRO = Board(
    "BlendMicro",
    "atmega32u4",
    8_000_000,
    "micro",
    7,
    ("B", 4),
    (HERE / "radio.cpp", CORE / "USBCore.cpp", CORE / "CDC.cpp", CORE / "PluggableUSB.cpp"),
    ("-DUSB_VID=0x03EB", "-DUSB_PID=0x2404"),
)
UNO = Board(
    "UsbSerial",
    "atmega328p",
    16_000_000,
    "standard",
    0,
    ("B", 3),
    (CORE / "HardwareSerial.cpp", CORE / "HardwareSerial0.cpp"),
)


@dataclass
class Trace:
    """What the board did. Times are in seconds."""

    conversions: np.ndarray
    notifications: list[tuple[float, bytes]]
    uart: bytes


def require_tools():
    missing = [tool for tool in ("avr-gcc", "cc") if not shutil.which(tool)]
    missing += [str(path) for path in (CORE, Path("/usr/include/simavr")) if not path.exists()]
    if missing:
        pytest.skip(f"needs {', '.join(missing)}: see sensor/README.md")


def run(*command, **options):
    done = subprocess.run([str(x) for x in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def build_bench(folder):
    run("cc", "-O2", HERE / "bench.c", "-lsimavr", "-lelf", "-o", folder / "bench")
    return folder / "bench"


def build_sketch(board, folder):
    """Compile as the Arduino IDE would; our own C must also be free of warnings."""
    flags = [f"-mmcu={board.mcu}", f"-DF_CPU={board.hertz}UL", "-DARDUINO=10807", *board.defines]
    flags += ["-Os", "-ffunction-sections", "-fdata-sections", "-DDECIMAL_DIG=__DECIMAL_DIG__"]
    includes = [CORE, ARDUINO / "variants" / board.variant, ARDUINO / "libraries/SPI/src"]
    flags += [f"-I{path}" for path in (*includes, SENSOR / "src", HERE)]
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    run("avr-gcc", *flags, *strict, "-c", *(SENSOR / "src").glob("*.c"), cwd=folder)
    wiring = [CORE / name for name in ("wiring.c", "wiring_digital.c", "hooks.c")]
    run("avr-gcc", *flags, "-c", *wiring, cwd=folder)
    sketch = SENSOR / "examples" / board.sketch / f"{board.sketch}.ino"
    sources = [sketch, CORE / "main.cpp", CORE / "Print.cpp", CORE / "abi.cpp", *board.sources]
    cxx = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", "-include", "Arduino.h"]
    run("avr-g++", *flags, *cxx, "-c", "-x", "c++", *sources, cwd=folder)
    elf = folder / "sketch.elf"
    run("avr-gcc", f"-mmcu={board.mcu}", "-Wl,--gc-sections", *folder.glob("*.o"), "-o", elf)
    return elf


def simulate(bench, board, elf, codes, lead_off=0, connected=1, command=-1, interval_ms=30):
    """Put the voltage of each ADC code on the pin in turn. The rest: a value, or one per sample."""
    millivolts = np.ceil(np.asarray(codes) * SUPPLY_MV / 1023)
    rows = np.column_stack(
        np.broadcast_arrays(millivolts, lead_off, connected, command, interval_ms)
    ).astype(int)
    script = "".join(" ".join(map(str, row)) + "\n" for row in rows.tolist())
    arguments = (elf, board.mcu, board.hertz, board.channel, *board.lead_off_pin)
    events = [line.split() for line in run(bench, *arguments, input=script).splitlines() if line]
    return Trace(
        np.array([int(e[1]) for e in events if e[0] == "adc"]) / board.hertz,
        [(int(e[1]) / board.hertz, bytes.fromhex(e[2])) for e in events if e[0] == "notify"],
        bytes.fromhex("".join(e[2] for e in events if e[0] == "uart")),
    )
