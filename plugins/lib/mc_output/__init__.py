"""What all that mc writes has in common: the quoting of a user's text, and the record for an auditor."""
