"""The port's register constants, and the emulator's, against ST's SVD files."""

import re
from functools import cache
from importlib.resources import files
from xml.etree import ElementTree

import pytest

from dualrate.link.boards import FIRMWARE
from stm32.nucleos import (
    F401,
    F411,
    NUCLEOS,
    SWITCHED,
    Bench,
)

pytestmark = pytest.mark.parametrize("board", NUCLEOS)

SVD_FILES = {F401: "STM32F401xE.svd", F411: "STM32F411xx.svd"}
HEADER = (FIRMWARE / "ports/stm32f4/src/stm32f4.h").read_text(encoding="utf-8")
CORE_PERIPHERALS = {"NVIC", "SYST", "SCB"}


@cache
def svd(board):
    return ElementTree.fromstring((files("cmsis_svd") / "data/STMicro" / SVD_FILES[board]).read_bytes())


def full_name(peripheral, register):
    return register if peripheral == "DBG" else f"{peripheral}_{register}".upper()


@cache
def svd_registers(board):
    """By full name: the address, the reset value, and each field's lowest bit and width."""
    peripherals = {peripheral.findtext("name"): peripheral for peripheral in svd(board).iter("peripheral")}
    registers = {}
    for name, peripheral in peripherals.items():
        for register in peripherals[peripheral.get("derivedFrom", name)].iter("register"):
            address = int(peripheral.findtext("baseAddress"), 0) + int(register.findtext("addressOffset"), 0)
            fields = {
                field.findtext("name"): (int(field.findtext("bitOffset")), int(field.findtext("bitWidth")))
                for field in register.iter("field")
            }
            reset = int(register.findtext("resetValue"), 16)
            registers[full_name(name, register.findtext("name"))] = (address, reset, fields)
    return registers


def test_every_constant_of_the_port_is_the_svds(board):
    registers = svd_registers(board)
    definitions = re.findall(r"^#define (?!IRQ_)(\w+)(?:\(value\))? (.+)$", HEADER, re.MULTILINE)
    assert len(definitions) > 100
    for name, meaning in definitions:
        if address := re.fullmatch(r"REG\((0x\w+)u\)", meaning):
            assert int(address[1], 16) == registers[name][0], name
            continue
        register, field = re.fullmatch(r"(\w+?)_((?:DBG_)?[^_]+)", name).groups()
        fields = registers[register][2]
        shifted, shift = re.fullmatch(r"\((1u|\(value\)) << (\d+)\)", meaning).groups()
        if shifted == "1u":
            assert fields[field] == (int(shift), 1), name
        else:  # The SVD lists some fields bit by bit.
            assert fields.get(field, fields.get(f"{field}0"))[0] == int(shift), name


def test_the_samplers_vector_is_the_adcs(board):
    """The SVD files lack most of the port's other interrupts."""
    listed = {irq.findtext("name"): irq.findtext("value") for irq in svd(board).iter("interrupt")}
    assert f"#define IRQ_ADC {listed['ADC']}u\n" in HEADER


def test_the_pll_keeps_exactly_its_reserved_bits(board):
    source = (FIRMWARE / "ports/stm32f4/src/clocks.c").read_text(encoding="utf-8")
    used = sum((1 << width) - 1 << lowest for lowest, width in svd_registers(board)["RCC_PLLCFGR"][2].values())
    assert f"#define PLLCFGR_RESERVED 0x{used ^ 0xFFFF_FFFF:08X}u\n" in source


def test_the_emulators_registers_are_the_svds(board, build):
    ports = Bench(build(SWITCHED[board])).board.bus.ports
    for address, port in ports.items():
        if port.peripheral.name not in CORE_PERIPHERALS:
            assert svd_registers(board)[full_name(port.peripheral.name, port.name)][0] == address
