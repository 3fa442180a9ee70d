"""An open-modification search engine for proteomics."""
