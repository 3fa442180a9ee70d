"""A search space as it stands after learning from a sample; before that, no pair of shifts is likely."""

from math import log

from ideal import unimod

from ionsearch.matching.peptides.shifts.table import tabulate_shifts
from ionsearch.matching.peptides.space import chemistry_of
from ionsearch.matching.scoring.known_shifts import Role
from ionsearch.predict.folds import FOLDS

CHANCES = {
    ("Phospho", "S"): 0.03,
    ("Oxidation", "W"): 0.02,
    ("Deamidated", "N"): 0.01,
    ("Dioxidation", "W"): 0.004,
    ("Trioxidation", "W"): 0.002,  # with one oxygen it weighs two dioxidations, so pairs compete
}


def learned_chemistry(settings):
    chemistry = chemistry_of(unimod(), settings)
    known = [
        one._replace(learned=(log(chance),) * FOLDS)
        if (chance := CHANCES.get((one.name, one.site.residue))) and one.role == Role.UNEXPECTED
        else one
        for one in chemistry.shifts.known
    ]
    return chemistry._replace(shifts=tabulate_shifts(known, settings.max_variable_mods))
