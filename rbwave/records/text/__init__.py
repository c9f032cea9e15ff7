"""Tables of text, as instruments and spreadsheets export them."""
