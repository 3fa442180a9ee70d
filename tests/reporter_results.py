"""Small results to quantify by reporter ions."""

import polars as pl

TMT6 = {
    "126": 126.127726,
    "127N": 127.124761,
    "128C": 128.134436,
    "129N": 129.131471,
    "130C": 130.141145,
    "131N": 131.138180,
}


def peptide(number):
    return "PEPT" + "".join("ADEFGHMNQS"[int(digit)] for digit in str(number)) + "K"


def write_result(folder, ids, run="run", peptides=None, proteins=None):
    folder.mkdir(exist_ok=True)
    forms = peptides or [peptide(number) for number in range(len(ids))]
    table = {"run": run, "spectrum_id": ids, "peptidoform": forms, "charge": 2, "proteins": proteins or "P"}
    pl.DataFrame(table).write_csv(folder / "psms.tsv", separator="\t")
    return folder
