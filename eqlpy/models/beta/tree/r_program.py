"""The R program that grows a tree with the packages betareg and partykit."""

from __future__ import annotations

from dataclasses import replace

from eqlpy.core.data import ModelData
from eqlpy.families.links import Link
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse
from eqlpy.formula.syntax import Call, Name
from eqlpy.models.beta.tree.grow import Growth
from eqlpy.models.beta.tree.partition import Partition, Splitter
from eqlpy.rcode.literals import number, string
from eqlpy.rcode.program import Program, fitting_program
from eqlpy.rcode.setting import read_setting

_TIES = "# R also tests between tied values of a numeric variable, so with ties its tree may differ."


def _for_r(splitter: Splitter) -> str:
    """Write a variable as a factor or as numbers, which are all that R can split by."""
    text = deparse(splitter.node, typed=True)
    if splitter.is_text or splitter.time:
        return f"{'factor' if splitter.is_text else 'as.numeric'}({text})"
    return text if isinstance(splitter.node, Name | Call) else f"I({text})"


def tree_program(
    data: ModelData, partition: Partition, growth: Growth, link: Link, link_phi: Link, purpose: str
) -> Program:
    variables = " + ".join(map(_for_r, partition.splitters.values()))
    setting = read_setting(data, purpose, f"~ {variables}")
    setting.formula += f"{' | 1' * (len(parse_formula(setting.formula).parts) == 1)} | {variables}"
    own = {
        "link": string(link.name),
        "link.phi": string(link_phi.name),
        "alpha": number(growth.alpha),
        "bonferroni": str(growth.bonferroni).upper(),
        "minsize": number(growth.minsize),
        "maxdepth": None if growth.maxdepth is None else number(growth.maxdepth),
        "trim": number(growth.trim),
    }
    program = fitting_program("betareg::betatree", setting, own)
    return replace(program, body=[_TIES, *program.body], shown="print(fit)")
