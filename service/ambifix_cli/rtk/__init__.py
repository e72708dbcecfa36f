"""`ambifix rtk`: RTKLIB-EX's filter on RINEX files, with ambifix resolving the ambiguities."""
