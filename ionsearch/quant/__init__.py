"""All the computing of quantification: reporter ions, peak areas, protein values and what changed."""
