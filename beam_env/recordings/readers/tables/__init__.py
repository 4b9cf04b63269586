"""Text tables and files of arrays, on which the readers in the other folders build."""
