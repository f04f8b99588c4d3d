"""The querying side: from checked items to answers. It imports nothing that builds."""
