"""Every address, field and value in rp2040.h against Raspberry Pi's SVD file."""

import re
import subprocess
from xml.etree import ElementTree

import pytest

from dualrate.link.boards import FIRMWARE
from dualrate_hil.emulators.rp2040.npm import package_folder

HEADER = FIRMWARE / "ports" / "rp2040" / "src" / "rp2040.h"
SHARED = FIRMWARE / "ports" / "cortex_m" / "src"
HELPERS = {"RP2040_H", "SETTER", "CLEARER", "SET_BITS", "CLEAR_BITS", "ADDRESS_OF"}

# Our prefixes that stand for several of the file's: its name, and the numbers that the port may pass.
NUMBERED = {
    "PLL": ("PLL_{}", {0: "SYS", 1: "USB"}),
    "IO_BANK0_GPIO": ("IO_BANK0_GPIO{}", {2: 2, 15: 15, 25: 25}),
    "PADS_BANK0_GPIO": ("PADS_BANK0_GPIO{}", {pin: pin for pin in range(30)}),
    "PWM_CH": ("PWM_CH{}", {number: number for number in range(8)}),
    "DMA_CH": ("DMA_CH{}", {number: number for number in range(12)}),
    "DPRAM_EP": ("DPRAM_EP{}", {1: 1, 2: 2}),
}
# Values whose names carry the pin's number in the file, or that only one pin has.
RENAMED = {f"IO_BANK0_GPIO{pin}_CTRL_FUNCSEL_SIO": f"IO_BANK0_GPIO{pin}_CTRL_FUNCSEL_SIO_{pin}" for pin in (2, 15, 25)}
RENAMED |= {
    f"IO_BANK0_GPIO{pin}_CTRL_FUNCSEL_USB_MUXING_DIGITAL_DP": "IO_BANK0_GPIO15_CTRL_FUNCSEL_USB_MUXING_DIGITAL_DP"
    for pin in (2, 25)
}
RENAMED |= {
    f"IO_BANK0_GPIO{pin}_CTRL_FUNCSEL_UART0": f"IO_BANK0_GPIO{name}"
    for pin, name in {
        2: "0_CTRL_FUNCSEL_UART0_TX",
        15: "1_CTRL_FUNCSEL_UART0_RX",
        25: "0_CTRL_FUNCSEL_UART0_TX",
    }.items()
}


@pytest.fixture(scope="module")
def root():
    sdk = package_folder("@xpack-3rd-party/raspberrypi-pico-sdk", "2.3.0-5")
    return ElementTree.parse(sdk / "src/rp2040/hardware_regs/RP2040.svd").getroot()


@pytest.fixture(scope="module")
def vendor(root):
    """Addresses, the lowest bits of fields, values and interrupt numbers, under names like ours."""
    peripherals = {peripheral.findtext("name"): peripheral for peripheral in root.iter("peripheral")}
    facts = {f"IRQ_{irq.findtext('name')}": int(irq.findtext("value")) for irq in root.iter("interrupt")}
    for name, peripheral in peripherals.items():
        base = int(peripheral.findtext("baseAddress"), 0)
        for register in peripherals[peripheral.get("derivedFrom", name)].iter("register"):
            register_name = f"{name.removeprefix('USB_DEVICE_')}_{register.findtext('name')}"
            facts[register_name] = base + int(register.findtext("addressOffset"), 0)
            for field in register.iter("field"):
                field_name = f"{register_name}_{field.findtext('name')}"
                facts.setdefault(field_name, 1 << int(field.findtext("bitRange").strip("[]").split(":")[1]))
                for value in field.iter("enumeratedValue"):
                    facts[f"{field_name}_{value.findtext('name').upper()}"] = int(value.findtext("value"), 0)
    return facts


def expressions():
    """For each constant of the header: the vendor's name, and the C that must give the vendor's number."""
    for name, parameter in re.findall(r"^#define (\w+)(?:\((\w+))?", HEADER.read_text(encoding="utf-8"), re.MULTILINE):
        if name in HELPERS:
            continue
        prefix = next((prefix for prefix in NUMBERED if f"{name}_".startswith(f"{prefix}_")), "")
        pattern, numbers = NUMBERED.get(prefix, ("", {None: None}))
        for number, label in numbers.items():
            vendor_name = pattern.format(label) + name.removeprefix(prefix)
            argument = "" if not parameter else "(1u)" if parameter == "value" else f"({number}u)"
            yield RENAMED.get(vendor_name, vendor_name), name + argument


def test_every_constant_is_the_vendors(vendor, tmp_path):
    names, sources = zip(*expressions(), strict=True)
    lines = "".join(f'printf("%u\\n", (unsigned)({source}));\n' for source in sources)
    program = f'#include <stdio.h>\n#include "{HEADER}"\n#undef REG\n#define REG(a) (a)\nint main(void) {{\n{lines}}}\n'
    subprocess.run(["cc", "-xc", f"-I{SHARED}", "-o", tmp_path / "a", "-"], input=program.encode(), check=True)
    numbers = subprocess.run([tmp_path / "a"], capture_output=True, check=True).stdout.split()
    wrong = [(name, int(ours)) for name, ours in zip(names, numbers, strict=True) if vendor.get(name) != int(ours)]
    assert not wrong
    assert len(set(sources)) > 200


@pytest.mark.parametrize(
    ("register", "name", "bits", "words"),
    [
        ("CS", "RROBIN", "[20:16]", "first channel to be sampled will be the one currently indicated by AINSEL"),
        ("CS", "RROBIN", "[20:16]", "AINSEL will be updated after each conversion"),
        ("CS", "AINSEL", "[14:12]", "Updated automatically in round-robin mode"),
        ("CS", "START_MANY", "[3:3]", "start immediately after the previous finishes"),
        ("CS", "READY", "[8:8]", "Implies any previous conversion has completed"),
        ("FCS", "OVER", "[11:11]", "Write 1 to clear"),
    ],
)
def test_the_vendor_states_what_the_round_robin_relies_on(root, register, name, bits, words):
    field = root.find(f".//peripheral[name='ADC']//register[name='{register}']//field[name='{name}']")
    assert field.findtext("bitRange") == bits
    assert words in " ".join(field.findtext("description").split())
