"""The Lark grammar of the `.pip` notation, as package data."""
