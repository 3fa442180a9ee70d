"""A small good file of each of several formats."""

import base64
import zlib

import numpy as np

FRAGGER_PARAMS = """\
precursor_mass_lower = -10   # comment
precursor_mass_upper = 10
precursor_mass_units = 1
fragment_mass_tolerance = 0.6
fragment_mass_units = 0
search_enzyme_cut_1 = KR
search_enzyme_nocut_1 = P
search_enzyme_cut_2 = DE
search_enzyme_sense_2 = N
num_enzyme_termini = 1
variable_mod_01 = 79.96633 ST 3
variable_mod_02 = -17.0265 nQ 1
variable_mod_03 = 68.026215 C 1
variable_mod_04 = -57.02146 C 1
variable_mod_05 = 333.3333 ]^ 1
# variable_mod_06 = 15.9949 M 3
add_C_cysteine = 57.02146
add_K_lysine = 229.16293
add_Nterm_peptide = 229.16293
add_G_glycine = 0.0000
use_topN_peaks = 150
"""
FASTA = ">a\nMKSAMPLEDHTNGYFKVVAAGGDDR\n"
MGF_PEAKS = "100.5 12000\n200.25 7.5\n"
CLEAN_MGF = (
    f"BEGIN IONS\nTITLE=a\nPEPMASS=500.25\nCHARGE=2+\nSCANS=10\nRTINSECONDS=60.1\n{MGF_PEAKS}END IONS\n"
)
MS2 = "H\tExtractor\tx\nS\t7\t7\t500.25\nI\tRetTime\t1.5\nZ\t2\t999.49\n100.5 3\n200.25 4\n"
SEQUENCE = "MASDEFGHNTKSAMPLEDHTNGYFKVVAAGGDDRLLQEWSPNTYR" + "GASPVTK" * 5 + "EDFHNQWYTLAGR"
PEFF = (
    "# PEFF 1.0\n# //\n# Prefix=sp\n# //\n"
    r">sp|P1|ONE_HUMAN \PName=First protein \VariantSimple=(1:14|V|dbSNP)(86|K)(999|A)"
    r" \VariantComplex=(28|29|) \ModResUnimod=(2|UNIMOD:1|Acetyl)(40|UNIMOD:21|Phospho)"
    r" \ModResPsi=(43|MOD:00047|O-phospho-L-threonine)(5|MOD:0|mystery (odd))"
    f"\n{SEQUENCE}\n"
)


def feature(kind, first, last=None, text="", new=None, on=""):
    place = (
        f'<begin position="{first}"/><end position="{last}"/>' if last else f'<position position="{first}"/>'
    )
    change = f"<original>X</original><variation>{new}</variation>" if new else ""
    return f'<feature type="{kind}" description="{text}">{change}<location{on}>{place}</location></feature>'


UNIPROT_XML = f"""<?xml version="1.0"?><uniprot xmlns="http://uniprot.org/uniprot">
<entry dataset="Swiss-Prot">
<accession>P1</accession><accession>Q9</accession><name>ONE_HUMAN</name>
<protein><recommendedName><fullName>First protein</fullName></recommendedName></protein>
<gene><name>ONE</name></gene><comment><isoform><sequence type="displayed"/></isoform></comment>
{feature("sequence variant", 14, new="V")}{feature("sequence variant", 86, new="K")}
{feature("sequence variant", 999, new="A")}{feature("sequence variant", 28, 29)}
{feature("sequence variant", 16, new="W", on=' sequence="P1-2"')}{feature("mutagenesis site", 16, new="W")}
{feature("modified residue", 2, text="N-acetylalanine")}{feature("modified residue", 5, text="Mystery")}
{feature("modified residue", 40, text="Phosphoserine; by CK2")}
{feature("modified residue", 43, text="Phosphothreonine")}
<sequence length="93">{SEQUENCE[:50]}
{SEQUENCE[50:]}</sequence></entry></uniprot>"""


def mzxml_peaks(bits=32, packed=False):
    data = np.array([100.5, 3, 200.25, 4], f">f{bits // 8}").tobytes()
    text = base64.b64encode(zlib.compress(data) if packed else data).decode()
    return f'<peaks precision="{bits}" compressionType="{"zlib" if packed else "none"}">{text}</peaks>'


def mzxml(**form):
    precursor = (
        '<precursorMz precursorCharge="2" windowWideness="2" activationMethod="HCD">500.25</precursorMz>'
    )
    peaks = mzxml_peaks(**form)
    fragments = f'<scan num="7" msLevel="2" polarity="+" retentionTime="PT90S">{precursor}{peaks}</scan>'
    survey = f'<scan num="6" msLevel="1" retentionTime="PT89S">{mzxml_peaks()}{fragments}</scan>'
    return f'<?xml version="1.0" encoding="ISO-8859-1"?>\n<mzXML><msRun>{survey}</msRun></mzXML>'
