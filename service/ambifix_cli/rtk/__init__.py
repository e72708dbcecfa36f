"""`ambifix rtk`: RTKLIB-EX's post-processor on a user's files, with our integers."""
