"""The files of quantification: designs, impurity tables, the scans that are measured, and MSstats input."""
