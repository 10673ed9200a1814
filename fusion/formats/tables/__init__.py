"""Tables as text, in workbooks, and as crowd platforms export them."""
