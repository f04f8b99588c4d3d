"""Files of records: JSON, CSV and its kin, Parquet and CoNLL-U.

Each reader offers its fields with a sample of their values (`base`). `text_field` and
`count_fields` choose among those, whatever the format, and turn the records into plain lines.
"""
