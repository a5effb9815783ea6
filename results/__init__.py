"""The run folder: its manifest, its Parquet tables and its report."""
