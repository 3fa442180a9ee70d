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


def write_run(folder, mz, heights):
    entries = (
        f"BEGIN IONS\nTITLE=s{number}\nPEPMASS=500\n"
        + "".join(f"{x} {y}\n" for x, y in zip(mz, row, strict=True))
        + "300 1\nEND IONS\n"
        for number, row in enumerate(heights)
    )
    (folder / "run.mgf").write_text("".join(entries))
    return [f"s{number}" for number in range(len(heights))]
