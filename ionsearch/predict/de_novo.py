"""What reading a peptide without a database has learned."""

from typing import NamedTuple

from ionsearch.core.arrays import Doubles
from ionsearch.predict.network import Network


class DeNovoModel(NamedTuple):
    cleavages: Network  # the log odds that a mass is a cleavage, from the ions around it
    ranking: Network  # what each residue adds to a whole reading's score, given the predicted intensities
    peptide_weights: Doubles  # of the logistic regressions that give the probabilities
    residue_weights: Doubles
