"""The files of quantification: designs, impurity tables and MSstats input."""
