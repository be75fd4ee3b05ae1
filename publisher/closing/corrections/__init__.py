"""What a new or changed input means for stored closes, and their restatement."""
