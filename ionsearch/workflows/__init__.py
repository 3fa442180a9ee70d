"""One module a command; its top function reads as the method."""
