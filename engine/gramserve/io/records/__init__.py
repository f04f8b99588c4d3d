"""What is done with records, whatever their format.

Each reader offers its fields with a sample of their values (`base`). `text_field` and
`count_fields` choose among those, and turn the records into plain lines. `rewriting` is the
interface for writing records back with more fields.
"""
