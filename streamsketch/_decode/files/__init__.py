"""From the bytes of a file, however it was saved, to blocks of JSON Lines or CSV for the ingest operator.

Each stage is a generator that holds about one piece at a time:

    compression -> text (UTF-8, LF) -> detection -> lines, json_values or csv_records -> Blocks and their FileFormat

A file that cannot be read to its end raises FormatError. One bad event does not: the operator rejects it.
"""
